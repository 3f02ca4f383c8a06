-- Makes each edit whose record passes its guard. write.go builds the arguments, and
-- record.go has the offsets within a record.
--
-- KEYS are the index, the log, each edit's record, and the keys of other commands.
-- ARGV begins with the expected mark and the plan, which holds all the numbers.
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
local plan = ARGV[2]
local edits, all_or_none, name_at, room, log_length, planned = unpack_struct('>I4BI4I4I4', plan)

-- Nothing is written until every guard has been checked.
local lasting, writes, gained, lost, removed, changes, others = {}, {}, {}, {}, {}, {}, {}

-- The times of a guess count from 1. Most records of a batch get the same stamp.
local stamps = {}
local function stamp_for(prune_at)
	local stamp = stamps[prune_at]
	if not stamp then
		stamp = pack('>BI8I8', 1, now - 1, prune_at > 0 and now - 1 + prune_at or 0)
		stamps[prune_at] = stamp
	end
	return stamp
end

local NEVER = pack('>I8', 0)
local function list_due(members, key, name_size, moment)
	if moment ~= NEVER then
		members[#members + 1] = sub(key, name_at, name_at + name_size) .. 'd' .. moment .. sub(key, name_at + name_size + 1)
	end
end

local arg = 3
local function copy(list, count)
	for i = arg, arg + count - 1 do
		list[#list + 1] = ARGV[i]
	end
	arg = arg + count
	return list
end

for edit = 1, edits do
	local action, guard_at, name_size, n_gained, n_lost, n_changes, n_words, head_size, prune_at, ttl
	action, guard_at, name_size, n_gained, n_lost, n_changes, n_words, head_size, prune_at, ttl, planned =
		unpack_struct('>BBI2I4I4I4I4I4I8I8', plan, planned)
	local key, guard, record = KEYS[edit + 2], ARGV[arg], ARGV[arg + 1]
	arg = arg + 2

	local old = call('GETRANGE', key, '0', guard_at + #guard <= 128 and '127' or guard_at + #guard - 1)
	local passes = guard == '' and old == '' or guard ~= '' and sub(old, guard_at + 1, guard_at + #guard) == guard
	if not passes or action == SPLICE and room <= 0 then
		reply[#reply + 1] = edit
		if all_or_none == 1 then
			return reply
		end
		arg = arg + n_gained + n_lost + n_changes + n_words
	else
		if action == STAMP then
			local stamp = stamp_for(prune_at)
			local was, is = old == '' and NEVER or sub(old, 10, 17), sub(stamp, 10, 17)
			if was ~= is then
				list_due(lost, key, name_size, was)
				list_due(gained, key, name_size, is)
			end
			record = stamp .. record
		elseif action == SPLICE then
			record = record .. call('GETRANGE', key, head_size, '-1')
			room = room - #record
		end

		if action == REMOVE then
			removed[#removed + 1] = key
		elseif action == OVERWRITE then
			writes[#writes + 1] = {'SETRANGE', key, '0', record}
			writes[#writes + 1] = ttl > 0 and {'PEXPIRE', key, ttl} or nil
		elseif action ~= KEEP and ttl > 0 then
			writes[#writes + 1] = {'SET', key, record, 'PX', ttl}
		elseif action ~= KEEP then
			local n = #lasting
			lasting[n + 1], lasting[n + 2] = key, record
		end
		copy(gained, n_gained)
		copy(lost, n_lost)
		copy(changes, n_changes)
		-- Each other command comes after the number of its words.
		local last = arg + n_words
		while arg < last do
			arg = arg + 1
			others[#others + 1] = copy({}, tonumber(ARGV[arg - 1]))
		end
	end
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

-- A full server refuses only a script's first write, and no removal. So what takes room comes first.
in_parts('MSET', nil, lasting)
call_each(writes)
local scored = {}
for i = 1, #gained do
	scored[2 * i - 1], scored[2 * i] = '0', gained[i]
end
in_parts('ZADD', index, scored)
in_parts('ZREM', index, lost)
in_parts('UNLINK', nil, removed)
call_each(others)

if #changes > 0 then
	local number = newest and tonumber(string.match(newest[1], '%d+')) or 0
	local at = pack('>I8', now)
	for i = 1, #changes do
		call('XADD', log, 'MAXLEN', '~', log_length, string.format('%d-0', number + i), '', at .. changes[i])
	end
	-- Without the right to the channel, readers still poll.
	redis.pcall('PUBLISH', log, '')
end
return reply
