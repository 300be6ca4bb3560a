-- id: ping_0001
-- parents:
-- description: Create the ping tables, or adopt Azafea's

-- migrate:adopt
DO $$
DECLARE
  revisions text[] := '{}';
BEGIN
  IF to_regclass('ping_v1') IS NULL AND to_regclass('ping_configuration_v1') IS NULL THEN
    RETURN;
  END IF;
  IF to_regclass('alembic_version') IS NOT NULL THEN
    revisions := ARRAY(SELECT version_num::text FROM alembic_version);
  END IF;
  -- Azafea's initdb records no revision, so the last revisions of its other handlers may be all there is.
  IF NOT ('9214d7c1d7d9' = ANY (revisions) OR revisions <@ '{81cf792f49b2, bdf8187f9f72, 9d6a1a667f01}') THEN
    RAISE 'alembic_version holds %, and not 9214d7c1d7d9, the last revision of Azafea''s ping handler. '
      'Run "azafea migratedb" with Azafea of July 2024, then try again. See docs/azafea.md',
      array_to_string(revisions, ', ');
  END IF;
  IF NOT ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass('ping_configuration_v1'))
    @> '{id, image, vendor, product, dualboot, created_at,
      image_product, image_branch, image_arch, image_platform, image_timestamp, image_personality}'
  OR NOT ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass('ping_v1'))
    @> '{id, config_id, release, count, country, metrics_enabled, metrics_environment, created_at}'
  THEN
    RAISE 'ping_v1 or ping_configuration_v1 is missing, or lacks columns of Azafea''s revision 9214d7c1d7d9. '
      'Add them, as "azafea migratedb" does, then try again. See docs/azafea.md';
  END IF;
END
$$;
SELECT to_regclass('ping_v1') IS NOT NULL;

-- migrate:up
-- The type outlives tables that were dropped by hand.
DO $$
BEGIN
  CREATE TYPE nullable_boolean_enum AS ENUM ('true', 'false', 'unknown');
EXCEPTION WHEN duplicate_object THEN
  NULL;
END
$$;

CREATE TABLE ping_configuration_v1 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_ping_configuration_v1 PRIMARY KEY,
  image varchar NOT NULL,
  vendor varchar NOT NULL,
  product varchar NOT NULL,
  dualboot nullable_boolean_enum NOT NULL DEFAULT 'unknown',
  created_at timestamptz NOT NULL,
  image_product varchar,
  image_branch varchar,
  image_arch varchar,
  image_platform varchar,
  image_timestamp timestamptz,
  image_personality varchar,
  CONSTRAINT uq_ping_configuration_v1_image_vendor_product_dualboot UNIQUE (image, vendor, product, dualboot)
);
CREATE INDEX ix_ping_configuration_v1_created_at ON ping_configuration_v1 (created_at);
CREATE INDEX ix_ping_configuration_v1_image_product ON ping_configuration_v1 (image_product);
CREATE INDEX ix_ping_configuration_v1_image_branch ON ping_configuration_v1 (image_branch);
CREATE INDEX ix_ping_configuration_v1_image_arch ON ping_configuration_v1 (image_arch);
CREATE INDEX ix_ping_configuration_v1_image_platform ON ping_configuration_v1 (image_platform);
CREATE INDEX ix_ping_configuration_v1_image_timestamp ON ping_configuration_v1 (image_timestamp);
CREATE INDEX ix_ping_configuration_v1_image_personality ON ping_configuration_v1 (image_personality);

CREATE TABLE ping_v1 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_ping_v1 PRIMARY KEY,
  config_id integer NOT NULL CONSTRAINT fk_ping_v1_config_id_ping_configuration_v1 REFERENCES ping_configuration_v1,
  release varchar NOT NULL,
  count integer NOT NULL CONSTRAINT ck_ping_v1_count_positive CHECK (count >= 0),
  country varchar(3) CONSTRAINT ck_ping_v1_country_code_2_chars CHECK (char_length(country) = 2),
  metrics_enabled boolean,
  metrics_environment varchar,
  created_at timestamptz NOT NULL
);
CREATE INDEX ix_ping_v1_config_id ON ping_v1 (config_id);
CREATE INDEX ix_ping_v1_created_at ON ping_v1 (created_at);

-- migrate:down
DROP TABLE ping_v1, ping_configuration_v1;
DROP TYPE nullable_boolean_enum;
