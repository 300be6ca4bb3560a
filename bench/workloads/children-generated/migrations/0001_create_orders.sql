-- id: bench_children_generated_0001
-- parents:
-- description: Create orders and their lines

-- migrate:up
CREATE TABLE orders (id bigserial PRIMARY KEY, number int NOT NULL, customer text NOT NULL);

CREATE TABLE lines (
  id bigserial PRIMARY KEY,
  order_id bigint NOT NULL REFERENCES orders,
  sku text NOT NULL,
  quantity int NOT NULL
);
CREATE INDEX lines_order_id ON lines (order_id);

-- migrate:down
DROP TABLE lines, orders;
