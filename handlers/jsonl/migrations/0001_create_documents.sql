CREATE TABLE documents (
  id bigserial PRIMARY KEY,
  value jsonb NOT NULL
);
