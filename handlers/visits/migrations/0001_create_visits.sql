CREATE TABLE visits (
  id bigserial PRIMARY KEY,
  page text NOT NULL,
  at timestamptz NOT NULL
);
