-- id: bench_get_or_create_0001
-- parents:
-- description: Create devices and readings

-- migrate:up
CREATE TABLE devices (id serial PRIMARY KEY, device text NOT NULL UNIQUE);

CREATE TABLE readings (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  name text NOT NULL,
  device_id int NOT NULL,
  value float8 NOT NULL,
  at timestamptz NOT NULL
);

-- migrate:down
DROP TABLE readings, devices;
