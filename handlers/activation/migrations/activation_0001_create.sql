-- id: activation_0001
-- parents:
-- description: Create the activation table, or adopt Azafea's

-- migrate:adopt
DO $$
DECLARE
  revisions text[] := '{}';
BEGIN
  IF to_regclass('activation_v1') IS NULL THEN
    RETURN;
  END IF;
  IF to_regclass('alembic_version') IS NOT NULL THEN
    revisions := ARRAY(SELECT version_num::text FROM alembic_version);
  END IF;
  -- Azafea's initdb records no revision, so the last revisions of its other handlers may be all there is.
  IF NOT ('81cf792f49b2' = ANY (revisions) OR revisions <@ '{9214d7c1d7d9, bdf8187f9f72, 9d6a1a667f01}') THEN
    RAISE 'alembic_version holds %, and not 81cf792f49b2, the last revision of Azafea''s activation handler. '
      'Run "azafea migratedb" with Azafea of July 2024, then try again. See docs/azafea.md',
      array_to_string(revisions, ', ');
  END IF;
  IF NOT ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass('activation_v1'))
    @> '{id, image, vendor, product, release, dualboot, live, country, latitude, longitude, created_at,
      image_product, image_branch, image_arch, image_platform, image_timestamp, image_personality}'
  THEN
    RAISE 'The table activation_v1 lacks columns of Azafea''s revision 81cf792f49b2. '
      'Add them, as "azafea migratedb" does, then try again. See docs/azafea.md';
  END IF;
END
$$;
SELECT to_regclass('activation_v1') IS NOT NULL;

-- migrate:up
CREATE TABLE activation_v1 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_activation_v1 PRIMARY KEY,
  image varchar NOT NULL,
  vendor varchar NOT NULL,
  product varchar NOT NULL,
  release varchar NOT NULL,
  dualboot boolean,
  live boolean,
  country varchar(3),
  latitude numeric,
  longitude numeric,
  created_at timestamptz NOT NULL,
  image_product varchar,
  image_branch varchar,
  image_arch varchar,
  image_platform varchar,
  image_timestamp timestamptz,
  image_personality varchar,
  CONSTRAINT ck_activation_v1_country_code_2_chars CHECK (char_length(country) = 2),
  CONSTRAINT latitude_precision_reduced CHECK (latitude = floor(latitude) + 0.5),
  -- It tests latitude, as in the databases that Azafea migrated. The handler guards longitude.
  CONSTRAINT longitude_precision_reduced CHECK (latitude = floor(latitude) + 0.5)
);
CREATE INDEX ix_activation_v1_created_at ON activation_v1 (created_at);
CREATE INDEX ix_activation_v1_image_product ON activation_v1 (image_product);
CREATE INDEX ix_activation_v1_image_branch ON activation_v1 (image_branch);
CREATE INDEX ix_activation_v1_image_arch ON activation_v1 (image_arch);
CREATE INDEX ix_activation_v1_image_platform ON activation_v1 (image_platform);
CREATE INDEX ix_activation_v1_image_timestamp ON activation_v1 (image_timestamp);
CREATE INDEX ix_activation_v1_image_personality ON activation_v1 (image_personality);

-- migrate:down
DROP TABLE activation_v1;
