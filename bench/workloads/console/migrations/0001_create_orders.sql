-- id: bench_console_0001
-- parents:
-- description: Create orders, with their customers and tags

-- migrate:up
CREATE TABLE customers (id bigint PRIMARY KEY, name text NOT NULL);

CREATE TABLE tags (id int PRIMARY KEY, name text NOT NULL);

CREATE TABLE orders (
  id bigserial PRIMARY KEY,
  reference text NOT NULL,
  customer bigint NOT NULL REFERENCES customers,
  amount numeric(12, 2) NOT NULL,
  note text,
  placed timestamptz NOT NULL
);
CREATE INDEX orders_placed_index ON orders (placed);

CREATE TABLE order_tags (
  order_id bigint NOT NULL REFERENCES orders ON DELETE CASCADE,
  tag_id int NOT NULL REFERENCES tags,
  PRIMARY KEY (order_id, tag_id)
);

-- migrate:down
DROP TABLE order_tags, orders, tags, customers;
