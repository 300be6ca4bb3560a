-- id: items_0001
-- parents:
-- description: Create items

-- migrate:up
-- No unique key, so that a doubled record shows.
CREATE TABLE items (queue text NOT NULL, n integer NOT NULL CHECK (n >= 0));

-- migrate:down
DROP TABLE items;
