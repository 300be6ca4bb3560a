-- id: fleet_0001
-- parents:
-- description: Create the fleet

-- migrate:up
CREATE TABLE device_tags (
  device_id uuid NOT NULL,
  tag_id integer NOT NULL,
  CONSTRAINT device_tags_device_id_tag_id_pk PRIMARY KEY (device_id, tag_id)
);

CREATE TABLE devices (
  id uuid DEFAULT gen_random_uuid() NOT NULL,
  name character varying(80) NOT NULL,
  site_id integer,
  active boolean DEFAULT true NOT NULL,
  notes text,
  CONSTRAINT devices_name_unique UNIQUE (name),
  CONSTRAINT devices_pkey PRIMARY KEY (id)
);

CREATE TABLE readings (
  id bigserial NOT NULL,
  device uuid NOT NULL,
  celsius numeric(5,2) NOT NULL,
  at timestamp with time zone NOT NULL,
  CONSTRAINT readings_pkey PRIMARY KEY (id)
);

CREATE TABLE sites (
  id serial NOT NULL,
  name character varying(80) NOT NULL,
  CONSTRAINT sites_name_unique UNIQUE (name),
  CONSTRAINT sites_pkey PRIMARY KEY (id)
);

CREATE TABLE tags (
  id serial NOT NULL,
  name character varying(40) NOT NULL,
  CONSTRAINT tags_name_unique UNIQUE (name),
  CONSTRAINT tags_pkey PRIMARY KEY (id)
);

CREATE INDEX readings_device_at ON readings USING btree (device, at);
ALTER TABLE device_tags ADD CONSTRAINT device_tags_device_id_devices_id_fk FOREIGN KEY (device_id) REFERENCES devices(id) ON DELETE CASCADE;
ALTER TABLE device_tags ADD CONSTRAINT device_tags_tag_id_tags_id_fk FOREIGN KEY (tag_id) REFERENCES tags(id) ON DELETE CASCADE;
ALTER TABLE devices ADD CONSTRAINT devices_site_id_sites_id_fk FOREIGN KEY (site_id) REFERENCES sites(id);
ALTER TABLE readings ADD CONSTRAINT readings_device_devices_id_fk FOREIGN KEY (device) REFERENCES devices(id);

-- migrate:down
ALTER TABLE readings DROP CONSTRAINT readings_device_devices_id_fk;
ALTER TABLE devices DROP CONSTRAINT devices_site_id_sites_id_fk;
ALTER TABLE device_tags DROP CONSTRAINT device_tags_tag_id_tags_id_fk;
ALTER TABLE device_tags DROP CONSTRAINT device_tags_device_id_devices_id_fk;
DROP TABLE device_tags;
DROP TABLE devices;
DROP TABLE readings;
DROP TABLE sites;
DROP TABLE tags;
