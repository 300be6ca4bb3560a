-- id: visits_0001
-- parents:
-- description: Create visits

-- migrate:up
CREATE TABLE visits (
  id bigserial PRIMARY KEY,
  page text NOT NULL,
  at timestamptz NOT NULL
);

-- migrate:down
DROP TABLE visits;
