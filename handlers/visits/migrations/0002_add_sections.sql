-- id: visits_0002
-- parents: visits_0001
-- description: Create pages, and give each visit its page's section

-- migrate:up
CREATE TABLE pages (
  path text PRIMARY KEY,
  section text NOT NULL
);
ALTER TABLE visits ADD COLUMN section text;

-- migrate:down
ALTER TABLE visits DROP COLUMN section;
DROP TABLE pages;
