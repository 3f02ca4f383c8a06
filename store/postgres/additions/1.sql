-- A program must know the addition numbered oldest to open the store.
CREATE TABLE IF NOT EXISTS {schema}.keyactor_additions (
    level bigint PRIMARY KEY, oldest bigint NOT NULL,
    identity bigint NOT NULL DEFAULT (random() * 4e18)::bigint + 1 -- outlasts a dump and restore
);
GRANT SELECT ON {schema}.keyactor_additions TO PUBLIC; -- also to roles whose grants are older than the table
INSERT INTO {schema}.keyactor_additions VALUES (1, 0) ON CONFLICT DO NOTHING;

-- A step's transaction inserts its receipt as committed. Whoever closes the step
-- inserts it as not committed. The primary key lets only one of them succeed.
CREATE TABLE IF NOT EXISTS {schema}.keyactor_receipts (
    name text COLLATE "C", slot bytea, token bytea, label bytea,
    committed boolean NOT NULL, result bytea,
    PRIMARY KEY (name, slot, token, label)
);

-- keyactor_place tells these tables from all others. A copy of the database has
-- another name, and a copy of the server another start time.
CREATE OR REPLACE FUNCTION {schema}.keyactor_place() RETURNS bigint LANGUAGE sql STABLE
AS $$
    SELECT hashtextextended(current_database()::text, (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint)
        # $n${schema}.keyactor_records$n$::regclass::oid::bigint
$$;

-- The next functions run in the application's transactions. They return a time
-- in Unix microseconds, or: -1 another place, -2 the record exists or the step is
-- closed, -3 another transaction has the key, -4 the snapshot is out of date.

-- keyactor_begin takes the request's key, unless _lock is 0. It also sees to it
-- that an owner who freezes does not keep its locks for ever.
CREATE OR REPLACE FUNCTION {schema}.keyactor_begin(_place bigint, _lock bigint, _name text, _slot bytea, _idle_ms bigint)
RETURNS bigint LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    locked boolean;
    ignored text;
BEGIN
    IF {schema}.keyactor_place() <> _place THEN
        RETURN -1;
    END IF;
    IF current_setting('idle_in_transaction_session_timeout') = '0' THEN
        ignored := set_config('idle_in_transaction_session_timeout', _idle_ms::text, true);
    END IF;
    IF _lock <> 0 THEN
        locked := pg_try_advisory_xact_lock(_lock);
        IF locked AND current_setting('transaction_isolation') = 'serializable' THEN
            -- A read would lock a page of the index, and fail transactions on
            -- neighbouring keys. An insert that is undone locks nothing.
            BEGIN
                INSERT INTO {schema}.keyactor_records (revision, name, slot) VALUES (0, _name, _slot);
                RAISE no_data_found;
            EXCEPTION
                WHEN unique_violation THEN RETURN -2;
                WHEN no_data_found THEN NULL;
            END;
            PERFORM FROM {schema}.keyactor_records WHERE false; -- The table's lock shows a copy that this is running.
        ELSIF EXISTS (SELECT FROM {schema}.keyactor_records WHERE name = _name AND slot = _slot) THEN
            RETURN -2;
        ELSIF NOT locked THEN
            RETURN -3;
        END IF;
    END IF;
    RETURN extract(epoch FROM now()) * 1000000;
END
$$;

-- keyactor_end makes sure that this is the transaction that began, and that its
-- commit waits for the disk.
CREATE OR REPLACE FUNCTION {schema}.keyactor_end(_began bigint) RETURNS bigint LANGUAGE plpgsql
AS $$
DECLARE
    ignored text;
BEGIN
    IF (extract(epoch FROM now()) * 1000000)::bigint <> _began THEN
        RAISE invalid_transaction_termination;
    END IF;
    IF current_setting('synchronous_commit') = 'off' THEN
        ignored := set_config('synchronous_commit', 'on', true);
    END IF;
    RETURN extract(epoch FROM clock_timestamp()) * 1000000;
END
$$;

-- keyactor_complete raises an error if the record exists, so a COMMIT may follow
-- without waiting for its answer. _prune_at counts from 1, which stands for now.
CREATE OR REPLACE FUNCTION {schema}.keyactor_complete(
    _began bigint, _revision bigint, _name text, _slot bytea, _long_key bytea, _args bytea, _value bytea, _tag_ids text,
    _kind bigint, _state bigint, _permanent bigint, _max_age bigint, _max_idle bigint, _prune_at bigint,
    _args_size bigint, _value_size bigint, _raw_size bigint,
    _token bytea, _node bytea, _owner bytea, _fingerprint bytea, _reason bytea, _codec bytea, _version bytea, _tags bytea)
RETURNS bigint LANGUAGE plpgsql
AS $$
DECLARE
    clock bigint := {schema}.keyactor_end(_began);
BEGIN
    INSERT INTO {schema}.keyactor_records VALUES (_revision, _kind, _state, _permanent, _max_age, _max_idle,
        clock, 0, 0, 0, _prune_at + (clock - 1) * (_prune_at <> 0)::int, _args_size, _value_size, _raw_size, 0,
        _name, _slot, _token, _node, _owner, _fingerprint, _reason, _codec, _version, _tags, NULL, _long_key, _args, _value);
    IF _tag_ids <> '' THEN
        INSERT INTO {schema}.keyactor_tags SELECT _name, unnest(string_to_array(_tag_ids, ' '))::bigint, _slot ON CONFLICT DO NOTHING;
    END IF;
    RETURN clock;
END
$$;

-- keyactor_commit_step locks the record FOR KEY SHARE. That keeps it from being
-- removed before the receipt is there, and does not get in the way of a renewal.
CREATE OR REPLACE FUNCTION {schema}.keyactor_commit_step(_began bigint, _name text, _slot bytea, _token bytea, _label bytea, _result bytea)
RETURNS bigint LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off
AS $$
DECLARE
    clock bigint := {schema}.keyactor_end(_began);
BEGIN
    PERFORM FROM {schema}.keyactor_records WHERE name = _name AND slot = _slot AND token = _token FOR KEY SHARE;
    IF NOT FOUND THEN
        RETURN -2;
    END IF;
    INSERT INTO {schema}.keyactor_receipts VALUES (_name, _slot, _token, _label, true, _result) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN -2;
    END IF;
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
        -- The token above is the snapshot's. This lock fails if the row has changed since, and is undone if not.
        BEGIN
            PERFORM FROM {schema}.keyactor_records WHERE name = _name AND slot = _slot FOR SHARE NOWAIT;
            RAISE no_data_found;
        EXCEPTION
            WHEN serialization_failure OR lock_not_available THEN RETURN -4;
            WHEN no_data_found THEN NULL;
        END;
    END IF;
    RETURN clock;
END
$$;

-- keyactor_close_step returns 0 if a lock was in its way. A step without a record
-- cannot commit, so it needs no receipt.
CREATE OR REPLACE FUNCTION {schema}.keyactor_close_step(_name text, _slot bytea, _token bytea, _label bytea)
RETURNS bigint LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off SET lock_timeout = '20ms'
AS $$
BEGIN
    PERFORM FROM {schema}.keyactor_records WHERE name = _name AND slot = _slot FOR KEY SHARE;
    IF FOUND THEN
        INSERT INTO {schema}.keyactor_receipts VALUES (_name, _slot, _token, _label, false, NULL) ON CONFLICT DO NOTHING;
    END IF;
    RETURN {schema}.keyactor_end((extract(epoch FROM now()) * 1000000)::bigint);
EXCEPTION WHEN lock_not_available THEN
    RETURN 0;
END
$$;

-- Programs that know no receipts remove records too, perhaps without rights on
-- this table. So a trigger removes them, once for each statement, as its owner.
CREATE OR REPLACE FUNCTION {schema}.keyactor_drop_receipts() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off
AS $$
BEGIN
    DELETE FROM {schema}.keyactor_receipts r USING removed,
        LATERAL (SELECT ctid FROM {schema}.keyactor_receipts WHERE name = removed.name AND slot = removed.slot OFFSET 0) place
    WHERE removed.kind <> 1 AND r.ctid = place.ctid;
    RETURN NULL;
END
$$;
REVOKE ALL ON FUNCTION {schema}.keyactor_drop_receipts() FROM PUBLIC;

-- This comes last, since it makes writers wait until the commit.
DO $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = $n${schema}.keyactor_records$n$::regclass AND tgname = 'keyactor_drop_receipts') THEN
        CREATE TRIGGER keyactor_drop_receipts AFTER DELETE ON {schema}.keyactor_records REFERENCING OLD TABLE AS removed
            FOR EACH STATEMENT EXECUTE FUNCTION {schema}.keyactor_drop_receipts();
    END IF;
END
$$;
