-- id: metrics_v3_0001
-- parents:
-- description: Create the metrics tables, or adopt Azafea's

-- migrate:adopt
DO $$
DECLARE
  revisions text[] := '{}';
  present bigint;
  unfit text;
BEGIN
  SELECT count(to_regclass(name)), string_agg(name, ', ') FILTER (
    WHERE NOT ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass(name))
      @> (columns::text[] || '{id}')
  ) INTO present, unfit
  FROM (VALUES
    ('channel_v3',
      '{image_id, site, dual_boot, live, image_product, image_branch, image_arch, image_platform, image_timestamp,
      image_personality, site_id, site_city, site_state, site_street, site_country, site_facility}'),
    ('metrics_request_v3', '{sha512, received_at, absolute_timestamp, relative_timestamp, channel_id}'),
    ('launched_equivalent_existing_flatpak_v3', '{os_version, occured_at, replacement_app_id, argv, channel_id}'),
    ('launched_equivalent_installer_for_flatpak_v3', '{os_version, occured_at, replacement_app_id, argv, channel_id}'),
    ('launched_existing_flatpak_v3', '{os_version, occured_at, replacement_app_id, argv, channel_id}'),
    ('launched_installer_for_flatpak_v3', '{os_version, occured_at, replacement_app_id, argv, channel_id}'),
    ('linux_package_opened_v3', '{os_version, occured_at, argv, channel_id}'),
    ('windows_app_opened_v3', '{os_version, occured_at, argv, channel_id}'),
    ('parental_controls_blocked_flatpak_install_v3', '{os_version, occured_at, app, channel_id}'),
    ('parental_controls_blocked_flatpak_run_v3', '{os_version, occured_at, app, channel_id}'),
    ('parental_controls_changed_v3',
      '{os_version, occured_at, app_filter_is_whitelist, app_filter, oars_filter, allow_user_installation,
      allow_system_installation, is_administrator, is_initial_setup, channel_id}'),
    ('parental_controls_enabled_v3', '{os_version, occured_at, enabled, channel_id}'),
    ('program_dumped_core_v3', '{os_version, occured_at, info, channel_id}'),
    ('updater_failure_v3', '{os_version, occured_at, component, error_message, channel_id}'),
    ('startup_finished_v3',
      '{os_version, occured_at, firmware, loader, kernel, initrd, userspace, total, channel_id}'),
    ('computer_information_v3',
      '{os_version, occured_at, total_ram, total_disk, used_disk, free_disk, info, channel_id}'),
    ('split_flatpak_repo_stats_v3',
      '{os_version, occured_at, elapsed, num_os_refs, num_flatpak_refs, num_other_refs, num_objects, num_deltas,
      num_apps, size_apps, num_runtimes, size_runtimes, channel_id}'),
    ('daily_app_usage_v3', '{os_version, period_start, count, app_id, channel_id}'),
    ('monthly_app_usage_v3', '{os_version, period_start, count, app_id, channel_id}'),
    ('daily_users_v3', '{os_version, period_start, count, channel_id}'),
    ('monthly_users_v3', '{os_version, period_start, count, channel_id}'),
    ('daily_session_time_v3', '{os_version, period_start, count, channel_id}'),
    ('monthly_session_time_v3', '{os_version, period_start, count, channel_id}'),
    ('checkpoint_blocked_daily',
      '{os_version, period_start, count, vendor, product, booted_ref, target_ref, reason, channel_id}'),
    ('checkpoint_blocked_monthly',
      '{os_version, period_start, count, vendor, product, booted_ref, target_ref, reason, channel_id}'),
    ('unknown_singular_event_v3', '{os_version, event_id, payload_data, occured_at, channel_id}'),
    ('invalid_singular_event_v3', '{os_version, event_id, payload_data, error, occured_at, channel_id}'),
    ('unknown_aggregate_event_v3', '{os_version, event_id, payload_data, period_start, count, channel_id}'),
    ('invalid_aggregate_event_v3', '{os_version, event_id, payload_data, error, period_start, count, channel_id}')
  ) AS expected (name, columns);
  IF present = 0 THEN
    RETURN;
  END IF;
  IF to_regclass('alembic_version') IS NOT NULL THEN
    revisions := ARRAY(SELECT version_num::text FROM alembic_version);
  END IF;
  -- Azafea's initdb records no revision, so the last revisions of its other handlers may be all there is.
  IF NOT ('9d6a1a667f01' = ANY (revisions) OR revisions <@ '{81cf792f49b2, 9214d7c1d7d9, bdf8187f9f72}') THEN
    RAISE 'alembic_version holds %, and not 9d6a1a667f01, the last revision of Azafea''s metrics handler, version 3. '
      'Run "azafea migratedb" with Azafea of July 2024, then try again. See docs/azafea.md',
      array_to_string(revisions, ', ');
  END IF;
  IF unfit IS NOT NULL THEN
    RAISE 'These tables are missing, or lack columns of Azafea''s revision 9d6a1a667f01: %. '
      'Add them, as "azafea migratedb" does, then try again. See docs/azafea.md', unfit;
  END IF;
END
$$;
SELECT to_regclass('channel_v3') IS NOT NULL;

-- migrate:up
CREATE TABLE channel_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_channel_v3 PRIMARY KEY,
  image_id varchar NOT NULL,
  site jsonb NOT NULL,
  dual_boot boolean NOT NULL,
  live boolean NOT NULL,
  image_product varchar,
  image_branch varchar,
  image_arch varchar,
  image_platform varchar,
  image_timestamp timestamp,
  image_personality varchar,
  site_id varchar,
  site_city varchar,
  site_state varchar,
  site_street varchar,
  site_country varchar,
  site_facility varchar,
  CONSTRAINT uq_channel_v3_image_id UNIQUE (image_id, site, dual_boot, live)
);
CREATE INDEX ix_channel_v3_image_product ON channel_v3 (image_product);
CREATE INDEX ix_channel_v3_image_branch ON channel_v3 (image_branch);
CREATE INDEX ix_channel_v3_image_arch ON channel_v3 (image_arch);
CREATE INDEX ix_channel_v3_image_platform ON channel_v3 (image_platform);
CREATE INDEX ix_channel_v3_image_timestamp ON channel_v3 (image_timestamp);
CREATE INDEX ix_channel_v3_image_personality ON channel_v3 (image_personality);
CREATE INDEX ix_channel_v3_site_id ON channel_v3 (site_id) WHERE site_id IS NOT NULL;
CREATE INDEX ix_channel_v3_site_city ON channel_v3 (site_city) WHERE site_city IS NOT NULL;
CREATE INDEX ix_channel_v3_site_state ON channel_v3 (site_state) WHERE site_state IS NOT NULL;
CREATE INDEX ix_channel_v3_site_street ON channel_v3 (site_street) WHERE site_street IS NOT NULL;
CREATE INDEX ix_channel_v3_site_country ON channel_v3 (site_country) WHERE site_country IS NOT NULL;
CREATE INDEX ix_channel_v3_site_facility ON channel_v3 (site_facility) WHERE site_facility IS NOT NULL;

CREATE TABLE metrics_request_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_metrics_request_v3 PRIMARY KEY,
  sha512 varchar NOT NULL,
  received_at timestamptz NOT NULL,
  absolute_timestamp bigint NOT NULL,
  relative_timestamp bigint NOT NULL,
  channel_id integer CONSTRAINT fk_metrics_request_v3_channel_id_channel_v3 REFERENCES channel_v3,
  CONSTRAINT uq_metrics_request_v3_sha512 UNIQUE (sha512)
);
CREATE INDEX ix_metrics_request_v3_channel_id ON metrics_request_v3 (channel_id);

CREATE TABLE launched_equivalent_existing_flatpak_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_launched_equivalent_existing_flatpak_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  replacement_app_id varchar NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_launched_equivalent_existing_flatpak_v3_channel_id_c_d577 REFERENCES channel_v3
);
CREATE INDEX ix_launched_equivalent_existing_flatpak_v3_channel_id
  ON launched_equivalent_existing_flatpak_v3 (channel_id);
CREATE INDEX ix_launched_equivalent_existing_flatpak_v3_occured_at
  ON launched_equivalent_existing_flatpak_v3 (occured_at);

CREATE TABLE launched_equivalent_installer_for_flatpak_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_launched_equivalent_installer_for_flatpak_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  replacement_app_id varchar NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_launched_equivalent_installer_for_flatpak_v3_channel_5153 REFERENCES channel_v3
);
CREATE INDEX ix_launched_equivalent_installer_for_flatpak_v3_channel_id
  ON launched_equivalent_installer_for_flatpak_v3 (channel_id);
CREATE INDEX ix_launched_equivalent_installer_for_flatpak_v3_occured_at
  ON launched_equivalent_installer_for_flatpak_v3 (occured_at);

CREATE TABLE launched_existing_flatpak_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_launched_existing_flatpak_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  replacement_app_id varchar NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_launched_existing_flatpak_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_launched_existing_flatpak_v3_channel_id ON launched_existing_flatpak_v3 (channel_id);
CREATE INDEX ix_launched_existing_flatpak_v3_occured_at ON launched_existing_flatpak_v3 (occured_at);

CREATE TABLE launched_installer_for_flatpak_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_launched_installer_for_flatpak_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  replacement_app_id varchar NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_launched_installer_for_flatpak_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_launched_installer_for_flatpak_v3_channel_id ON launched_installer_for_flatpak_v3 (channel_id);
CREATE INDEX ix_launched_installer_for_flatpak_v3_occured_at ON launched_installer_for_flatpak_v3 (occured_at);

CREATE TABLE linux_package_opened_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_linux_package_opened_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_linux_package_opened_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_linux_package_opened_v3_channel_id ON linux_package_opened_v3 (channel_id);
CREATE INDEX ix_linux_package_opened_v3_occured_at ON linux_package_opened_v3 (occured_at);

CREATE TABLE windows_app_opened_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_windows_app_opened_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  argv varchar[] NOT NULL,
  channel_id integer CONSTRAINT fk_windows_app_opened_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_windows_app_opened_v3_channel_id ON windows_app_opened_v3 (channel_id);
CREATE INDEX ix_windows_app_opened_v3_occured_at ON windows_app_opened_v3 (occured_at);

CREATE TABLE parental_controls_blocked_flatpak_install_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_parental_controls_blocked_flatpak_install_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  app varchar NOT NULL,
  channel_id integer CONSTRAINT fk_parental_controls_blocked_flatpak_install_v3_channel_f1ab REFERENCES channel_v3
);
CREATE INDEX ix_parental_controls_blocked_flatpak_install_v3_channel_id
  ON parental_controls_blocked_flatpak_install_v3 (channel_id);
CREATE INDEX ix_parental_controls_blocked_flatpak_install_v3_occured_at
  ON parental_controls_blocked_flatpak_install_v3 (occured_at);

CREATE TABLE parental_controls_blocked_flatpak_run_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_parental_controls_blocked_flatpak_run_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  app varchar NOT NULL,
  channel_id integer CONSTRAINT fk_parental_controls_blocked_flatpak_run_v3_channel_id__b3b6 REFERENCES channel_v3
);
CREATE INDEX ix_parental_controls_blocked_flatpak_run_v3_channel_id
  ON parental_controls_blocked_flatpak_run_v3 (channel_id);
CREATE INDEX ix_parental_controls_blocked_flatpak_run_v3_occured_at
  ON parental_controls_blocked_flatpak_run_v3 (occured_at);

CREATE TABLE parental_controls_changed_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_parental_controls_changed_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  app_filter_is_whitelist boolean NOT NULL,
  app_filter varchar[] NOT NULL,
  oars_filter jsonb NOT NULL,
  allow_user_installation boolean NOT NULL,
  allow_system_installation boolean NOT NULL,
  is_administrator boolean NOT NULL,
  is_initial_setup boolean NOT NULL,
  channel_id integer CONSTRAINT fk_parental_controls_changed_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_parental_controls_changed_v3_channel_id ON parental_controls_changed_v3 (channel_id);
CREATE INDEX ix_parental_controls_changed_v3_occured_at ON parental_controls_changed_v3 (occured_at);

CREATE TABLE parental_controls_enabled_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_parental_controls_enabled_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  enabled boolean NOT NULL,
  channel_id integer CONSTRAINT fk_parental_controls_enabled_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_parental_controls_enabled_v3_channel_id ON parental_controls_enabled_v3 (channel_id);
CREATE INDEX ix_parental_controls_enabled_v3_occured_at ON parental_controls_enabled_v3 (occured_at);

CREATE TABLE program_dumped_core_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_program_dumped_core_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  info jsonb NOT NULL,
  channel_id integer CONSTRAINT fk_program_dumped_core_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_program_dumped_core_v3_channel_id ON program_dumped_core_v3 (channel_id);
CREATE INDEX ix_program_dumped_core_v3_occured_at ON program_dumped_core_v3 (occured_at);

CREATE TABLE updater_failure_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_updater_failure_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  component varchar NOT NULL,
  error_message varchar NOT NULL,
  channel_id integer CONSTRAINT fk_updater_failure_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_updater_failure_v3_channel_id ON updater_failure_v3 (channel_id);
CREATE INDEX ix_updater_failure_v3_occured_at ON updater_failure_v3 (occured_at);

CREATE TABLE startup_finished_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_startup_finished_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  firmware bigint NOT NULL,
  loader bigint NOT NULL,
  kernel bigint NOT NULL,
  initrd bigint NOT NULL,
  userspace bigint NOT NULL,
  total bigint NOT NULL,
  channel_id integer CONSTRAINT fk_startup_finished_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_startup_finished_v3_channel_id ON startup_finished_v3 (channel_id);
CREATE INDEX ix_startup_finished_v3_occured_at ON startup_finished_v3 (occured_at);

CREATE TABLE computer_information_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_computer_information_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  total_ram bigint NOT NULL,
  total_disk bigint NOT NULL,
  used_disk bigint NOT NULL,
  free_disk bigint NOT NULL,
  info jsonb NOT NULL,
  channel_id integer CONSTRAINT fk_computer_information_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_computer_information_v3_channel_id ON computer_information_v3 (channel_id);
CREATE INDEX ix_computer_information_v3_occured_at ON computer_information_v3 (occured_at);

CREATE TABLE split_flatpak_repo_stats_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_split_flatpak_repo_stats_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  elapsed interval NOT NULL,
  num_os_refs integer NOT NULL,
  num_flatpak_refs integer NOT NULL,
  num_other_refs integer NOT NULL,
  num_objects integer NOT NULL,
  num_deltas integer NOT NULL,
  num_apps integer NOT NULL,
  size_apps bigint NOT NULL,
  num_runtimes integer NOT NULL,
  size_runtimes bigint NOT NULL,
  channel_id integer CONSTRAINT fk_split_flatpak_repo_stats_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_split_flatpak_repo_stats_v3_channel_id ON split_flatpak_repo_stats_v3 (channel_id);
CREATE INDEX ix_split_flatpak_repo_stats_v3_occured_at ON split_flatpak_repo_stats_v3 (occured_at);

CREATE TABLE daily_app_usage_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_daily_app_usage_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  app_id varchar NOT NULL,
  channel_id integer CONSTRAINT fk_daily_app_usage_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_daily_app_usage_v3_channel_id ON daily_app_usage_v3 (channel_id);
CREATE INDEX ix_daily_app_usage_v3_period_start ON daily_app_usage_v3 (period_start);
CREATE INDEX ix_daily_app_usage_app_id_started_at ON daily_app_usage_v3 (app_id varchar_pattern_ops, period_start);

CREATE TABLE monthly_app_usage_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_monthly_app_usage_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  app_id varchar NOT NULL,
  channel_id integer CONSTRAINT fk_monthly_app_usage_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_monthly_app_usage_v3_channel_id ON monthly_app_usage_v3 (channel_id);
CREATE INDEX ix_monthly_app_usage_v3_period_start ON monthly_app_usage_v3 (period_start);
CREATE INDEX ix_monthly_app_usage_app_id_started_at ON monthly_app_usage_v3 (app_id varchar_pattern_ops, period_start);

CREATE TABLE daily_users_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_daily_users_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_daily_users_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_daily_users_v3_channel_id ON daily_users_v3 (channel_id);
CREATE INDEX ix_daily_users_v3_period_start ON daily_users_v3 (period_start);

CREATE TABLE monthly_users_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_monthly_users_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_monthly_users_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_monthly_users_v3_channel_id ON monthly_users_v3 (channel_id);
CREATE INDEX ix_monthly_users_v3_period_start ON monthly_users_v3 (period_start);

CREATE TABLE daily_session_time_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_daily_session_time_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_daily_session_time_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_daily_session_time_v3_channel_id ON daily_session_time_v3 (channel_id);
CREATE INDEX ix_daily_session_time_v3_period_start ON daily_session_time_v3 (period_start);

CREATE TABLE monthly_session_time_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_monthly_session_time_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_monthly_session_time_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_monthly_session_time_v3_channel_id ON monthly_session_time_v3 (channel_id);
CREATE INDEX ix_monthly_session_time_v3_period_start ON monthly_session_time_v3 (period_start);

CREATE TABLE checkpoint_blocked_daily (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_checkpoint_blocked_daily PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  vendor varchar NOT NULL,
  product varchar NOT NULL,
  booted_ref varchar NOT NULL,
  target_ref varchar NOT NULL,
  reason varchar NOT NULL,
  channel_id integer CONSTRAINT fk_checkpoint_blocked_daily_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_checkpoint_blocked_daily_channel_id ON checkpoint_blocked_daily (channel_id);
CREATE INDEX ix_checkpoint_blocked_daily_period_start ON checkpoint_blocked_daily (period_start);

CREATE TABLE checkpoint_blocked_monthly (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_checkpoint_blocked_monthly PRIMARY KEY,
  os_version varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  vendor varchar NOT NULL,
  product varchar NOT NULL,
  booted_ref varchar NOT NULL,
  target_ref varchar NOT NULL,
  reason varchar NOT NULL,
  channel_id integer CONSTRAINT fk_checkpoint_blocked_monthly_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_checkpoint_blocked_monthly_channel_id ON checkpoint_blocked_monthly (channel_id);
CREATE INDEX ix_checkpoint_blocked_monthly_period_start ON checkpoint_blocked_monthly (period_start);

CREATE TABLE unknown_singular_event_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_unknown_singular_event_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  event_id uuid NOT NULL,
  payload_data bytea NOT NULL,
  occured_at timestamptz NOT NULL,
  channel_id integer CONSTRAINT fk_unknown_singular_event_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_unknown_singular_event_v3_channel_id ON unknown_singular_event_v3 (channel_id);
CREATE INDEX ix_unknown_singular_event_v3_occured_at ON unknown_singular_event_v3 (occured_at);

CREATE TABLE invalid_singular_event_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_invalid_singular_event_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  event_id uuid NOT NULL,
  payload_data bytea NOT NULL,
  error varchar NOT NULL,
  occured_at timestamptz NOT NULL,
  channel_id integer CONSTRAINT fk_invalid_singular_event_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_invalid_singular_event_v3_channel_id ON invalid_singular_event_v3 (channel_id);
CREATE INDEX ix_invalid_singular_event_v3_occured_at ON invalid_singular_event_v3 (occured_at);

CREATE TABLE unknown_aggregate_event_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_unknown_aggregate_event_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  event_id uuid NOT NULL,
  payload_data bytea NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_unknown_aggregate_event_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_unknown_aggregate_event_v3_channel_id ON unknown_aggregate_event_v3 (channel_id);
CREATE INDEX ix_unknown_aggregate_event_v3_period_start ON unknown_aggregate_event_v3 (period_start);

CREATE TABLE invalid_aggregate_event_v3 (
  id integer GENERATED ALWAYS AS IDENTITY CONSTRAINT pk_invalid_aggregate_event_v3 PRIMARY KEY,
  os_version varchar NOT NULL,
  event_id uuid NOT NULL,
  payload_data bytea NOT NULL,
  error varchar NOT NULL,
  period_start date NOT NULL,
  count bigint NOT NULL,
  channel_id integer CONSTRAINT fk_invalid_aggregate_event_v3_channel_id_channel_v3 REFERENCES channel_v3
);
CREATE INDEX ix_invalid_aggregate_event_v3_channel_id ON invalid_aggregate_event_v3 (channel_id);
CREATE INDEX ix_invalid_aggregate_event_v3_period_start ON invalid_aggregate_event_v3 (period_start);

-- migrate:down
DROP TABLE
  invalid_aggregate_event_v3, unknown_aggregate_event_v3, invalid_singular_event_v3, unknown_singular_event_v3,
  checkpoint_blocked_monthly, checkpoint_blocked_daily, monthly_session_time_v3, daily_session_time_v3,
  monthly_users_v3, daily_users_v3, monthly_app_usage_v3, daily_app_usage_v3, split_flatpak_repo_stats_v3,
  computer_information_v3, startup_finished_v3, updater_failure_v3, program_dumped_core_v3,
  parental_controls_enabled_v3, parental_controls_changed_v3, parental_controls_blocked_flatpak_run_v3,
  parental_controls_blocked_flatpak_install_v3, windows_app_opened_v3, linux_package_opened_v3,
  launched_installer_for_flatpak_v3, launched_existing_flatpak_v3, launched_equivalent_installer_for_flatpak_v3,
  launched_equivalent_existing_flatpak_v3, metrics_request_v3, channel_v3;
