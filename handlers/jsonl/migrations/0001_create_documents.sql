-- id: jsonl_0001
-- parents:
-- description: Create documents

-- migrate:up
CREATE TABLE documents (
  id bigserial PRIMARY KEY,
  value jsonb NOT NULL
);

-- migrate:down
DROP TABLE documents;
