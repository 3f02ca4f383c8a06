-- Makes each edit whose record passes its guard. write.go builds the arguments, and
-- record.go has the offsets within a record.
--
-- KEYS are the index, the log, each edit's record, and the keys of other commands.
-- ARGV are the expected mark, the plan with all the numbers, the guards, and the rest of each edit.
-- Returns the time, the mark, and the numbers of the edits that were refused.
local call, sub, pack, unpack_struct = redis.call, string.sub, struct.pack, struct.unpack
local index, log = KEYS[1], KEYS[2]
local time = call('TIME')
local now = time[1] * 1e6 + time[2]
local reply = {now, call('ZRANGE', index, '0', '0')[1] or ''}
if reply[2] ~= ARGV[1] then
	return reply
end

local KEEP, SET, STAMP, OVERWRITE, SPLICE, REMOVE = 0, 1, 2, 3, 4, 5
local KEYS, ARGV = KEYS, ARGV
local plan = ARGV[2]
local edits, all_or_none, all_owed, name_at, room, log_length, planned = unpack_struct('>I4BBI4I4I4', plan)

-- Nothing is written until every guard has been checked. The long lists have their
-- lengths beside them, since Lua would search for those.
local lasting, gained, lost, lasting_n, gained_n, lost_n = {}, {}, {}, 0, 0, 0
local writes, removed, changes, others = {}, {}, {}, {}

-- The times of a guess count from 1. Most guesses of a batch get the same stamp.
local NEVER = pack('>I8', 0)
local stamps, dues = {}, {}
local function make_stamp(prune_at)
	dues[prune_at] = prune_at > 0 and pack('>I8', now - 1 + prune_at) or NEVER
	stamps[prune_at] = pack('>BI8', 1, now - 1) .. dues[prune_at]
end

local function due_member(key, name_size, moment)
	return sub(key, name_at, name_at + name_size) .. 'd' .. moment .. sub(key, name_at + name_size + 1)
end

-- Redis 7.2.0 to 7.2.4 pass a large round number on as 1e+8, which no command takes.
local function digits(number)
	return string.format('%.0f', number)
end

-- One command usually shows that none of the new records exists.
local arg, new = 3 + edits, {}
for edit = 1, edits do
	if ARGV[2 + edit] == '' then
		new[#new + 1] = KEYS[2 + edit]
	end
end
local all_new = #new > 0 and call('EXISTS', unpack(new)) == 0

for edit = 1, edits do
	local action, guard_at, name_size, n_gained, n_lost, n_changes, n_words, head_size, prune_at, ttl
	action, guard_at, name_size, n_gained, n_lost, n_changes, n_words, head_size, prune_at, ttl, planned =
		unpack_struct('>BBI2I4I4I4I4I4I8I8', plan, planned)
	local key, guard, record = KEYS[2 + edit], ARGV[2 + edit], ARGV[arg]
	local next_edit = arg + 1 + n_gained + n_lost + n_changes + n_words

	local passes, was_due = all_new, NEVER
	if guard ~= '' then
		local old = call('GETRANGE', key, '9', guard_at + #guard <= 80 and '79' or guard_at + #guard - 1)
		passes, was_due = sub(old, guard_at - 8, guard_at - 9 + #guard) == guard, sub(old, 1, 8)
	elseif not all_new then
		passes = call('EXISTS', key) == 0
	end

	if not passes or action == SPLICE and room <= 0 then
		reply[#reply + 1] = edit
		if all_or_none == 1 then
			return reply
		end
	else
		if action == STAMP then
			if not stamps[prune_at] then
				make_stamp(prune_at)
			end
			local due = dues[prune_at]
			if was_due ~= due and was_due ~= NEVER then
				lost[lost_n + 1], lost_n = due_member(key, name_size, was_due), lost_n + 1
			end
			if was_due ~= due and due ~= NEVER then
				gained[gained_n + 1] = '0'
				gained[gained_n + 2], gained_n = due_member(key, name_size, due), gained_n + 2
			end
			record = stamps[prune_at] .. record
		elseif action == SPLICE then
			record = record .. call('GETRANGE', key, head_size, '-1')
			room = room - #record
		end

		if action == REMOVE then
			removed[#removed + 1] = key
		elseif action == OVERWRITE then
			writes[#writes + 1] = {'SETRANGE', key, '0', record}
			writes[#writes + 1] = ttl > 0 and {'PEXPIRE', key, digits(ttl)} or nil
		elseif action ~= KEEP and ttl > 0 then
			writes[#writes + 1] = {'SET', key, record, 'PX', digits(ttl)}
		elseif action ~= KEEP then
			lasting[lasting_n + 1] = key
			lasting[lasting_n + 2], lasting_n = record, lasting_n + 2
		end

		for i = arg + 1, arg + n_gained do
			gained[gained_n + 1] = '0'
			gained[gained_n + 2], gained_n = ARGV[i], gained_n + 2
		end
		arg = arg + n_gained
		for i = arg + 1, arg + n_lost do
			lost[lost_n + 1], lost_n = ARGV[i], lost_n + 1
		end
		arg = arg + n_lost
		for i = arg + 1, arg + n_changes do
			changes[#changes + 1] = ARGV[i]
		end
		-- Each other command comes after the number of its words.
		arg = arg + n_changes + 1
		while arg < next_edit do
			others[#others + 1], arg = {unpack(ARGV, arg + 1, arg + ARGV[arg])}, arg + 1 + ARGV[arg]
		end
	end
	arg = next_edit
end

-- Lua can pass on only so many values at once.
local function in_parts(command, key, list)
	for first = 1, #list, 1000 do
		local last = math.min(first + 999, #list)
		if key then
			call(command, key, unpack(list, first, last))
		else
			call(command, unpack(list, first, last))
		end
	end
end

local function call_each(commands)
	for i = 1, #commands do
		call(unpack(commands[i]))
	end
end

-- The log is read before the first write, so that a key of another type stops nothing halfway.
local newest = #changes > 0 and call('XREVRANGE', log, '+', '-', 'COUNT', '1')[1]

-- A full server refuses only a script's first write, and no removal. So what takes room comes first,
-- unless it is owed: then a removal of nothing lets it in.
if all_owed == 1 then
	call('ZREM', index, '')
end
in_parts('MSET', nil, lasting)
call_each(writes)
in_parts('ZADD', index, gained)
in_parts('ZREM', index, lost)
in_parts('UNLINK', nil, removed)
call_each(others)

if #changes > 0 then
	local number = newest and tonumber(string.match(newest[1], '%d+')) or 0
	local at = pack('>I8', now)
	for i = 1, #changes do
		call('XADD', log, 'MAXLEN', '~', log_length, digits(number + i) .. '-0', '', at .. changes[i])
	end
	-- Without the right to the channel, readers still poll.
	redis.pcall('PUBLISH', log, '')
end
return reply
