-- id: bench_sales_0001
-- parents:
-- description: Create sales

-- migrate:up
CREATE TABLE sales (
  id bigserial PRIMARY KEY,
  seq int NOT NULL,
  uuid uuid NOT NULL,
  account bigint NOT NULL,
  channel text NOT NULL,
  placed_at timestamptz NOT NULL,
  paid_at timestamptz,
  currency text NOT NULL,
  total numeric(12, 2) NOT NULL,
  tax numeric(12, 2) NOT NULL,
  discount float8 NOT NULL,
  coupon text,
  is_gift boolean NOT NULL,
  risk float8 NOT NULL,
  customer_uuid uuid NOT NULL,
  customer_name text NOT NULL,
  customer_email text NOT NULL,
  customer_visits int NOT NULL,
  customer_is_member boolean NOT NULL,
  street text NOT NULL,
  city text NOT NULL,
  postcode text NOT NULL,
  country text NOT NULL,
  latitude float8 NOT NULL,
  longitude float8 NOT NULL,
  weight_grams int NOT NULL,
  shipping_days smallint NOT NULL,
  is_express boolean NOT NULL,
  lines jsonb NOT NULL,
  context jsonb NOT NULL
);

-- migrate:down
DROP TABLE sales;
