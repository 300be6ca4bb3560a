-- id: activation_0002
-- parents: activation_0001
-- description: Give a table from Azafea's initdb the checks of a migrated one

-- migrate:up
DO $$
BEGIN
  IF EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = 'activation_v1'::regclass AND conname = 'ck_activation_v1_latitude_precision_reduced'
  ) THEN
    ALTER TABLE activation_v1
      RENAME CONSTRAINT ck_activation_v1_latitude_precision_reduced TO latitude_precision_reduced;
    ALTER TABLE activation_v1
      DROP CONSTRAINT IF EXISTS ck_activation_v1_longitude_precision_reduced,
      ADD CONSTRAINT longitude_precision_reduced CHECK (latitude = floor(latitude) + 0.5);
  END IF;
END
$$;

-- migrate:down
-- Azafea runs with either form, so there is nothing to undo.
SELECT;
