-- id: bench_parcels_0001
-- parents:
-- description: Create parcels

-- migrate:up
CREATE TABLE parcels (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  status text NOT NULL,
  at timestamptz NOT NULL,
  carrier text,
  due timestamptz,
  note text,
  items int NOT NULL
);

-- migrate:down
DROP TABLE parcels;
