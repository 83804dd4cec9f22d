"""The warehouse's tables, as the steps that build them.

A released step is never edited. A change of schema is one more step, which carries every stored row over; a new
warehouse takes all steps, so the way up from each release is exercised by every test.

Instants are UTC. Columns named `packed` hold the analysis' own objects. They are a cache that only the code which
wrote them reads, and that is rebuilt from the samples when the analysis changes.
"""

VERSION_1 = """
CREATE TABLE settings (name VARCHAR NOT NULL, value BLOB NOT NULL);

CREATE TABLE runs (
    run INTEGER NOT NULL, command VARCHAR NOT NULL, started TIMESTAMP NOT NULL, ended TIMESTAMP,
    outcome VARCHAR NOT NULL, summary VARCHAR, version VARCHAR NOT NULL, analysis VARCHAR NOT NULL,
    settings VARCHAR NOT NULL
);
CREATE TABLE failures (run INTEGER NOT NULL, kind VARCHAR NOT NULL, name VARCHAR NOT NULL, message VARCHAR NOT NULL);

-- As received. Nothing below can be derived again.
CREATE TABLE sources (
    source INTEGER NOT NULL, run INTEGER NOT NULL, name VARCHAR NOT NULL, loaded TIMESTAMP NOT NULL,
    bytes BIGINT, modified_ns BIGINT, sha256 VARCHAR, options VARCHAR NOT NULL, reading VARCHAR,
    account VARCHAR NOT NULL, samples BIGINT NOT NULL, first TIMESTAMP, last TIMESTAMP
);
CREATE TABLE cursors (name VARCHAR NOT NULL, tag VARCHAR NOT NULL, reached TIMESTAMP NOT NULL);
CREATE TABLE tags (tag_id INTEGER NOT NULL, tag VARCHAR NOT NULL, unit VARCHAR NOT NULL, description VARCHAR NOT NULL);
CREATE TABLE samples (
    tag_id INTEGER NOT NULL, time TIMESTAMP NOT NULL, value DOUBLE, text VARCHAR, good BOOLEAN NOT NULL,
    source INTEGER NOT NULL, position BIGINT NOT NULL
);
CREATE TABLE superseded (
    tag_id INTEGER NOT NULL, time TIMESTAMP NOT NULL, value DOUBLE, text VARCHAR, good BOOLEAN NOT NULL,
    source INTEGER NOT NULL, position BIGINT NOT NULL, superseded_by INTEGER NOT NULL
);
-- One row for each tag and UTC day. `changed_by` is the last source that touched it.
CREATE TABLE tag_days (
    tag_id INTEGER NOT NULL, day DATE NOT NULL, first TIMESTAMP, last TIMESTAMP, samples BIGINT NOT NULL,
    bad BIGINT NOT NULL, sources INTEGER[] NOT NULL, changed_by INTEGER NOT NULL
);

-- Work done and work to do.
CREATE TABLE loops (
    loop VARCHAR NOT NULL, scan_key VARCHAR NOT NULL, planned_to INTEGER NOT NULL, conclusion_key VARCHAR
);
CREATE TABLE pending (loop VARCHAR NOT NULL, start TIMESTAMP NOT NULL, "end" TIMESTAMP NOT NULL);
CREATE TABLE windows (
    loop VARCHAR NOT NULL, start TIMESTAMP NOT NULL, "end" TIMESTAMP NOT NULL, run INTEGER NOT NULL,
    reach_start TIMESTAMP NOT NULL, reach_end TIMESTAMP NOT NULL, digest VARCHAR, sources INTEGER[] NOT NULL,
    data_start TIMESTAMP, data_end TIMESTAMP, reasons VARCHAR[] NOT NULL, packed BLOB NOT NULL
);
CREATE TABLE trends (loop VARCHAR NOT NULL, start TIMESTAMP NOT NULL, packed BLOB NOT NULL);

-- Results.
CREATE TABLE episodes (
    loop VARCHAR NOT NULL, "window" TIMESTAMP NOT NULL, run INTEGER NOT NULL, kind VARCHAR NOT NULL,
    start TIMESTAMP NOT NULL, "end" TIMESTAMP NOT NULL, size DOUBLE, usable BOOLEAN NOT NULL,
    reasons VARCHAR[] NOT NULL, messages VARCHAR, method VARCHAR, structure VARCHAR, gain DOUBLE, delay_s DOUBLE,
    residence_time_s DOUBLE, fit DOUBLE, confidence VARCHAR, repeated BOOLEAN NOT NULL, packed BLOB NOT NULL,
    packed_with_signals BLOB NOT NULL
);
CREATE TABLE daily_figures (
    loop VARCHAR NOT NULL, start TIMESTAMP NOT NULL, "end" TIMESTAMP NOT NULL, run INTEGER NOT NULL,
    covered_s DOUBLE, good_share DOUBLE, automatic_share DOUBLE, limit_share DOUBLE, error_spread DOUBLE,
    error_spread_pct DOUBLE, iae_pct DOUBLE, travel_pct_per_h DOUBLE, reversals_per_h DOUBLE, interventions INTEGER,
    compression DOUBLE, harris DOUBLE, harris_dead_time_s DOUBLE, harris_note VARCHAR
);
CREATE TABLE conclusions (
    loop VARCHAR NOT NULL, run INTEGER NOT NULL, entry VARCHAR NOT NULL, packed BLOB NOT NULL, page BLOB NOT NULL,
    published BOOLEAN NOT NULL
);
-- History: a row whenever a loop's model changes. It cannot be derived again.
CREATE TABLE models (
    loop VARCHAR NOT NULL, run INTEGER NOT NULL, replaced_by INTEGER, newest_episode TIMESTAMP NOT NULL,
    episodes INTEGER NOT NULL, structure VARCHAR NOT NULL, stability VARCHAR NOT NULL, num DOUBLE[] NOT NULL,
    den DOUBLE[] NOT NULL, delay_s DOUBLE NOT NULL, gain DOUBLE NOT NULL, gain_low DOUBLE, gain_high DOUBLE,
    residence_time_s DOUBLE, confidence VARCHAR NOT NULL, intervals VARCHAR NOT NULL, sources INTEGER[] NOT NULL,
    loop_settings VARCHAR NOT NULL
);
"""

# Every source's samples are kept, and `data.warehouse.overlaps` decides which count.
VERSION_2 = """
ALTER TABLE superseded DROP COLUMN superseded_by;
ALTER TABLE tags ADD COLUMN earlier_unit VARCHAR DEFAULT '';
ALTER TABLE episodes ADD COLUMN measurements VARCHAR;
-- `written_ns` gives a source its age. A copy has no samples of its own. A source that is not `whole` lost some of its
-- samples to another under schema 1, or was taken for a copy by its bytes alone. Its file is looked at again.
ALTER TABLE sources ADD COLUMN written_ns BIGINT;
ALTER TABLE sources ADD COLUMN copy_of INTEGER;
ALTER TABLE sources ADD COLUMN misread BOOLEAN DEFAULT false;
ALTER TABLE sources ADD COLUMN whole BOOLEAN DEFAULT true;
ALTER TABLE cursors ADD COLUMN asked_from TIMESTAMP;
ALTER TABLE cursors ADD COLUMN asked_until TIMESTAMP;
ALTER TABLE cursors ADD COLUMN terms VARCHAR;

-- What each source holds of each tag, and what it calls it.
CREATE TABLE extents (
    source INTEGER NOT NULL, tag_id INTEGER NOT NULL, tag VARCHAR NOT NULL, unit VARCHAR NOT NULL,
    description VARCHAR NOT NULL, first TIMESTAMP NOT NULL, last TIMESTAMP NOT NULL
);
-- `other` is a later version of the file of `source`, or its rival.
CREATE TABLE covers (source INTEGER NOT NULL, other INTEGER NOT NULL, rival BOOLEAN NOT NULL);
-- NULL stands for every source, or every tag.
CREATE TABLE forgotten (source INTEGER, tag_id INTEGER, first TIMESTAMP NOT NULL, last TIMESTAMP NOT NULL);
CREATE TABLE unsettled (tag_id INTEGER NOT NULL, first TIMESTAMP NOT NULL, last TIMESTAMP NOT NULL);
CREATE VIEW ranked AS
SELECT source, misread, row_number() OVER (ORDER BY written_ns, name, source) AS rank FROM sources;

CREATE TEMP TABLE held AS
SELECT source, tag_id, min(time) AS first, max(time) AS last, count(*) AS samples
FROM (FROM samples UNION ALL FROM superseded) GROUP BY ALL;
INSERT INTO extents
SELECT source, tag_id, tag, coalesce(stated.unit, ''), coalesce(stated.description, ''), first, last
FROM held JOIN tags USING (tag_id) LEFT JOIN (
    SELECT source, entry.name AS tag, entry.unit AS unit, entry.description AS description FROM (
        SELECT source, unnest(from_json(reading -> 'tags', '[{"name": "TEXT", "unit": "TEXT", "description": "TEXT"}]'))
            AS entry
        FROM sources)
) AS stated USING (source, tag);

UPDATE sources SET
    written_ns = coalesce(modified_ns, epoch_ns(loaded)),
    copy_of = CASE WHEN reading IS NULL THEN (
        SELECT max(source) FROM sources AS twin WHERE twin.source < sources.source AND twin.reading IS NOT NULL
        AND twin.sha256 = sources.sha256 AND twin.options = sources.options) END,
    misread = reading IS NOT NULL AND EXISTS (
        FROM sources AS later WHERE later.source > sources.source AND later.name = sources.name
        AND later.sha256 = sources.sha256 AND later.options <> sources.options),
    whole = reading IS NOT NULL
        AND samples <= coalesce((SELECT sum(held.samples) FROM held WHERE held.source = sources.source), 0);
UPDATE cursors SET asked_until = reached,
    asked_from = least(reached, (SELECT min(loaded) FROM sources WHERE sources.name = cursors.name));
-- Windows were planned up to a source's number, and are now planned up to a revision of `tag_days`.
UPDATE loops SET planned_to = 0;

-- Spellings that differ only in letter case become one tag, unless a source holds two of them.
CREATE TEMP TABLE merged AS
SELECT tag_id AS number, min(tag_id) OVER (PARTITION BY lower(tag)) AS kept FROM tags
WHERE length(tag) > 3
AND lower(tag) NOT IN (SELECT lower(tag) FROM extents GROUP BY source, lower(tag) HAVING count(*) > 1)
QUALIFY number <> kept;
UPDATE samples SET tag_id = kept FROM merged WHERE tag_id = number;
UPDATE superseded SET tag_id = kept FROM merged WHERE tag_id = number;
UPDATE extents SET tag_id = kept FROM merged WHERE tag_id = number;
DELETE FROM tag_days USING merged WHERE tag_id = number;
DELETE FROM tags USING merged WHERE tag_id = number;

INSERT INTO covers
SELECT old.source, new.source, false FROM sources AS old JOIN sources AS new USING (name)
WHERE old.source < new.source AND old.sha256 IS NOT NULL AND old.first <= new.last AND old.last >= new.first;
INSERT INTO unsettled SELECT tag_id, first, last FROM extents WHERE tag_id IN (
    SELECT tag_id FROM superseded UNION SELECT kept FROM merged
    UNION SELECT tag_id FROM extents WHERE unit <> '' GROUP BY tag_id HAVING count(DISTINCT unit) > 1);
DROP TABLE held;
DROP TABLE merged;
"""

# History: what runs said that their recommended settings would do, from data that ended at `until`.
VERSION_3 = """
CREATE TABLE promises (
    loop VARCHAR NOT NULL, run INTEGER NOT NULL, until TIMESTAMP NOT NULL, kc DOUBLE NOT NULL, ti DOUBLE,
    td DOUBLE NOT NULL, tf DOUBLE NOT NULL, error_change DOUBLE NOT NULL, travel_change DOUBLE NOT NULL
);
"""

MIGRATIONS: tuple[str, ...] = (VERSION_1, VERSION_2, VERSION_3)
