-- id: items_0002
-- parents: items_0001
-- description: Say how each item came

-- migrate:up
ALTER TABLE items ADD COLUMN delivery integer, ADD COLUMN entry text, ADD COLUMN version text;

-- migrate:down
ALTER TABLE items DROP COLUMN delivery, DROP COLUMN entry, DROP COLUMN version;
