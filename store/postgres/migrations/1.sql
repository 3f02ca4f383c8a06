CREATE TABLE {schema}.keyactor_schema (version integer PRIMARY KEY);
INSERT INTO {schema}.keyactor_schema VALUES (1);

CREATE TABLE {schema}.keyactor_records (
    revision bigint NOT NULL, -- random, and new at every change
    kind bigint, state bigint, permanent bigint,
    max_age bigint, max_idle bigint, -- nanoseconds
    created_at bigint, last_hit bigint, hits bigint, lease_end bigint, prune_at bigint, -- times in Unix microseconds
    args_size bigint, value_size bigint, raw_size bigint, wanted bigint,
    name text COLLATE "C" NOT NULL,
    slot bytea NOT NULL, -- the key, or a digest of a long one
    token bytea, node bytea, owner bytea, fingerprint bytea, reason bytea,
    codec bytea, version bytea, tags bytea, barred bytea,
    long_key bytea, args bytea, value bytea,
    PRIMARY KEY (name, slot)
) WITH (autovacuum_vacuum_scale_factor = 0.02); -- every claim leaves a dead entry in keyactor_claimed
ALTER TABLE {schema}.keyactor_records ALTER value SET STORAGE EXTERNAL; -- already compressed
CREATE INDEX keyactor_claimed ON {schema}.keyactor_records (name, slot) WHERE lease_end <> 0;
CREATE INDEX keyactor_halted ON {schema}.keyactor_records (name, slot) WHERE state = 5;
CREATE INDEX keyactor_due ON {schema}.keyactor_records (name, prune_at) WHERE prune_at <> 0;
CREATE INDEX keyactor_by_size ON {schema}.keyactor_records (name, (args_size + value_size)) WHERE kind = 1 AND state = 3;

CREATE TABLE {schema}.keyactor_tags (
    name text COLLATE "C", tag bigint, slot bytea,
    PRIMARY KEY (name, tag, slot)
);

CREATE TABLE {schema}.keyactor_changes (
    seq bigint PRIMARY KEY, logged_at bigint NOT NULL,
    kind bigint, name text, key bytea, tag bytea, origin bytea
);
INSERT INTO {schema}.keyactor_changes (seq, logged_at) VALUES (0, extract(epoch FROM now()) * 1000000);

-- Numbers from a sequence commit out of order, and a reader would skip the late
-- ones. This row stays locked until the commit, so its numbers cannot.
CREATE TABLE {schema}.keyactor_last_change (id boolean PRIMARY KEY CHECK (id), seq bigint NOT NULL);
INSERT INTO {schema}.keyactor_last_change VALUES (true, 0);

-- The two hot paths are functions so that the server keeps their plans, also
-- behind a transaction pooler. Their settings and their LATERAL lookups leave
-- one plan to choose, so a plan made for an empty table suits a full one.

CREATE FUNCTION {schema}.keyactor_read(_name text[], _slot bytea[])
RETURNS SETOF {schema}.keyactor_records LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    RETURN QUERY SELECT r.* FROM (SELECT unnest(_name) AS name, unnest(_slot) AS slot) c,
        LATERAL (SELECT * FROM {schema}.keyactor_records WHERE name = c.name AND slot = c.slot OFFSET 0) r;
END
$$;

-- keyactor_write applies each action (0 none, 1 insert, 2 update the head, 3
-- replace, 4 remove) to its row, if that still has the revision _seen. It returns
-- the positions of those that it applied; only their tags and changes are written.
--
-- A _seen of -1 is a guess, made without reading: that the row is absent, or a
-- bare claim with the _seen_token. Its times count from 1, which stands for now.
--
-- Rows come sorted. An insert may wait for anyone, an update only for an update
-- or a removal, and a removal for nobody, so in this order no two calls deadlock.
CREATE FUNCTION {schema}.keyactor_write(
    _durable boolean, _revision bigint, _notice text,
    _action bigint[], _seen bigint[], _seen_token bytea[], _name text[], _slot bytea[],
    _long_key bytea[], _args bytea[], _value bytea[],
    _kind bigint[], _state bigint[], _permanent bigint[], _max_age bigint[], _max_idle bigint[],
    _created_at bigint[], _last_hit bigint[], _hits bigint[], _lease_end bigint[], _prune_at bigint[],
    _args_size bigint[], _value_size bigint[], _raw_size bigint[], _wanted bigint[],
    _token bytea[], _node bytea[], _owner bytea[], _fingerprint bytea[], _reason bytea[],
    _codec bytea[], _version bytea[], _tags bytea[], _barred bytea[],
    _lost_by bigint[], _lost_tag bigint[], _gained_by bigint[], _gained_tag bigint[],
    _change_by bigint[], _change_kind bigint[], _change_key bytea[], _change_tag bytea[], _change_origin bytea[])
RETURNS SETOF bigint LANGUAGE plpgsql
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    applied bigint[] := array_positions(_action, 0::bigint);
    clock bigint := extract(epoch FROM now()) * 1000000;
    logged bigint;
    previous bigint;
BEGIN
    IF NOT _durable THEN
        PERFORM set_config('synchronous_commit', 'off', true);
    ELSIF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;

    IF _action && '{1,2,3}' THEN
        WITH c AS NOT MATERIALIZED (
            SELECT generate_series(1, cardinality(_action)) AS n, unnest(_action) AS action, unnest(_seen) AS seen,
            unnest(_name) AS name, unnest(_slot) AS slot, unnest(_long_key) AS long_key, unnest(_args) AS args,
            unnest(_value) AS value, unnest(_kind) AS kind, unnest(_state) AS state, unnest(_permanent) AS permanent,
            unnest(_max_age) AS max_age, unnest(_max_idle) AS max_idle, unnest(_created_at) AS created_at,
            unnest(_last_hit) AS last_hit, unnest(_hits) AS hits, unnest(_lease_end) AS lease_end,
            unnest(_prune_at) AS prune_at, unnest(_args_size) AS args_size, unnest(_value_size) AS value_size,
            unnest(_raw_size) AS raw_size, unnest(_wanted) AS wanted, unnest(_token) AS token, unnest(_node) AS node,
            unnest(_owner) AS owner, unnest(_fingerprint) AS fingerprint, unnest(_reason) AS reason,
            unnest(_codec) AS codec, unnest(_version) AS version, unnest(_tags) AS tags, unnest(_barred) AS barred,
            unnest(_seen_token) AS seen_token, (unnest(_seen) = -1)::int * (clock - 1) AS shift
        ), inserted AS (
            INSERT INTO {schema}.keyactor_records
            SELECT _revision + n, kind, state, permanent, max_age, max_idle,
                created_at + shift, last_hit, hits, lease_end + shift * (lease_end <> 0)::int, prune_at + shift * (prune_at <> 0)::int,
                args_size, value_size, raw_size, wanted, name, slot, token, node, owner, fingerprint, reason,
                codec, version, tags, barred, long_key, args, value
            FROM c WHERE 1 = ANY (_action) AND action = 1
            ON CONFLICT (name, slot) DO NOTHING RETURNING revision - _revision AS n
        ), updated AS (
            UPDATE {schema}.keyactor_records r SET revision = _revision + c.n,
                kind = c.kind, state = c.state, permanent = c.permanent, max_age = c.max_age, max_idle = c.max_idle,
                created_at = c.created_at + shift, last_hit = c.last_hit, hits = c.hits,
                lease_end = c.lease_end + shift * (c.lease_end <> 0)::int, prune_at = c.prune_at + shift * (c.prune_at <> 0)::int,
                args_size = c.args_size, value_size = c.value_size, raw_size = c.raw_size, wanted = c.wanted,
                token = c.token, node = c.node, owner = c.owner, fingerprint = c.fingerprint, reason = c.reason,
                codec = c.codec, version = c.version, tags = c.tags, barred = c.barred,
                args = CASE c.action WHEN 3 THEN c.args ELSE r.args END,
                value = CASE c.action WHEN 3 THEN c.value ELSE r.value END
            FROM c, LATERAL (SELECT ctid FROM {schema}.keyactor_records WHERE name = c.name AND slot = c.slot OFFSET 0) place
            WHERE _action && '{2,3}' AND c.action IN (2, 3) AND r.ctid = place.ctid AND (r.revision = c.seen
                OR c.seen = -1 AND r.token = c.seen_token AND r.state = 2 AND r.wanted = 0 AND r.tags IS NULL AND r.barred IS NULL)
            RETURNING c.n
        )
        SELECT applied || array_agg(n) INTO applied FROM (TABLE inserted UNION ALL TABLE updated) done;
    END IF;

    IF 4 = ANY (_action) THEN
        WITH done AS (
            DELETE FROM {schema}.keyactor_records r
            USING unnest(_action, _seen, _name, _slot) WITH ORDINALITY c (action, seen, name, slot, n),
                LATERAL (SELECT ctid FROM {schema}.keyactor_records WHERE name = c.name AND slot = c.slot AND revision = c.seen
                    FOR UPDATE SKIP LOCKED) place
            WHERE c.action = 4 AND r.ctid = place.ctid RETURNING c.n)
        SELECT applied || array_agg(n) INTO applied FROM done;
    END IF;

    IF _lost_by && applied THEN
        DELETE FROM {schema}.keyactor_tags t USING unnest(_lost_by, _lost_tag) c (n, tag),
            LATERAL (SELECT ctid FROM {schema}.keyactor_tags WHERE name = _name[c.n] AND tag = c.tag AND slot = _slot[c.n] OFFSET 0) place
        WHERE c.n = ANY (applied) AND t.ctid = place.ctid;
    END IF;
    IF _gained_by && applied THEN
        INSERT INTO {schema}.keyactor_tags SELECT _name[n], tag, _slot[n] FROM unnest(_gained_by, _gained_tag) c (n, tag)
        WHERE n = ANY (applied) ON CONFLICT DO NOTHING;
    END IF;

    IF _change_by && applied THEN
        SELECT count(*) INTO logged FROM unnest(_change_by) n WHERE n = ANY (applied);
        UPDATE {schema}.keyactor_last_change SET seq = seq + logged WHERE id RETURNING seq - logged INTO STRICT previous;
        INSERT INTO {schema}.keyactor_changes
        SELECT previous + row_number() OVER (), clock, kind, _name[n], key, tag, origin
        FROM unnest(_change_by, _change_kind, _change_key, _change_tag, _change_origin) c (n, kind, key, tag, origin)
        WHERE n = ANY (applied);
        PERFORM pg_notify('keyactor', _notice);
    END IF;

    RETURN QUERY SELECT unnest(applied);
END
$$;
