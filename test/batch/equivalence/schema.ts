import { customType, integer, jsonb, numeric, pgTable, real, serial, timestamp, uuid } from "drizzle-orm/pg-core"

const citext = customType<{ data: string }>({ dataType: () => "citext" })
const N = "n int DEFAULT 7 CHECK (n >= 0)"
const IDENTITY = "generated int GENERATED ALWAYS AS IDENTITY PRIMARY KEY"

interface Shape {
  readonly ddl: string
  /** The model's columns, where they are more than, or other than, three integers. */
  readonly columns?: object
  /** Its unique keys, apart from a generated one. Default: `id`. */
  readonly keys?: ReadonlyArray<ReadonlyArray<string>>
  /** Ways to write the id with this number. */
  readonly spellings?: (id: number) => ReadonlyArray<string>
}

const uuidOf = (id: number) => `abcdef00-0000-4000-8000-${String(id).padStart(12, "0")}`

/** Every table has `id`, `ref` and `n`, so that any step fits any of them. A table comes after those it refers to. */
export const shapes: Record<string, Shape> = {
  plain: { ddl: `id int, ref int, ${N}`, keys: [] },
  parents: { ddl: `id int PRIMARY KEY, ref int, ${N}` },
  children: { ddl: `id int PRIMARY KEY, ref int REFERENCES parents, ${N}` },
  cascading: { ddl: `id int PRIMARY KEY, ref int REFERENCES parents ON DELETE CASCADE ON UPDATE CASCADE, ${N}` },
  deferred: { ddl: `id int PRIMARY KEY, ref int REFERENCES parents DEFERRABLE INITIALLY DEFERRED, ${N}` },
  tree: { ddl: `id int PRIMARY KEY, ref int REFERENCES tree, ${N}` },
  guarded: { ddl: `id int PRIMARY KEY, ref int, ${N}` },
  twice: { ddl: `id int PRIMARY KEY, ref int UNIQUE, ${N}`, keys: [["id"], ["ref"]] },
  pairs: { ddl: `id int, ref int, ${N}, PRIMARY KEY (id, ref)`, keys: [["id", "ref"]] },
  // Its id is unique only where `ref` is null.
  partial: { ddl: `id int, ref int, ${N}`, keys: [] },
  decimals: {
    ddl: `id numeric PRIMARY KEY, ref int, ${N}`,
    columns: { id: numeric() },
    spellings: (id) => [`${id}`, `${id}.0`, `${id}.00`]
  },
  // The last spelling conflicts with the others when it is written, and equals none of them when it is looked up.
  rounded: {
    ddl: `id numeric(10, 2) PRIMARY KEY, ref int, ${N}`,
    columns: { id: numeric({ precision: 10, scale: 2 }) },
    spellings: (id) => [`${id}`, `${id}.00`, `${id}.001`]
  },
  uuids: {
    ddl: `id uuid PRIMARY KEY, ref int, ${N}`,
    columns: { id: uuid() },
    spellings: (id) => [uuidOf(id), uuidOf(id).toUpperCase(), uuidOf(id).replaceAll("-", "")]
  },
  names: {
    ddl: `id citext PRIMARY KEY, ref int, ${N}`,
    columns: { id: citext() },
    spellings: (id) => [`ada${id}`, `Ada${id}`, `ADA${id}`]
  },
  measures: {
    ddl: `id int PRIMARY KEY, ref int, ${N}, amount numeric(10, 2) DEFAULT 1, at timestamptz, doc jsonb, ratio real`,
    columns: {
      amount: numeric({ precision: 10, scale: 2 }),
      at: timestamp({ withTimezone: true, mode: "string" }),
      doc: jsonb(),
      ratio: real()
    }
  },
  orders: {
    ddl: `generated serial PRIMARY KEY, id int UNIQUE, ref int, ${N}`,
    columns: { generated: serial().primaryKey() }
  },
  tickets: {
    ddl: `${IDENTITY}, id int UNIQUE, ref int, ${N}`,
    columns: { generated: integer().primaryKey().generatedAlwaysAsIdentity() }
  },
  lines: {
    ddl: `${IDENTITY}, owner int REFERENCES orders ON DELETE CASCADE, id int, ref int, ${N}`,
    columns: { generated: integer().primaryKey().generatedAlwaysAsIdentity(), owner: integer() },
    keys: []
  }
}

export const tables = Object.keys(shapes)
export const withGeneratedIds = ["orders", "tickets", "lines"]
export const keysOf = (table: string) => shapes[table].keys ?? [["id"]]

export const models = Object.fromEntries(
  tables.map((table) => [
    table,
    pgTable(table, { id: integer(), ref: integer(), n: integer(), ...shapes[table].columns })
  ])
)

/** A row of `t` as text. Generated ids may differ from run to run, so a line shows its order's own `id`. */
export const rowText = (table: string) => {
  if (table === "lines") return "((SELECT id FROM orders WHERE generated = t.owner), t.id, t.ref, t.n)::text"
  return withGeneratedIds.includes(table) ? "(t.id, t.ref, t.n)::text" : "t::text"
}

export const contents = (table: string) =>
  `SELECT coalesce(string_agg(${rowText(table)}, ' ' ORDER BY ${rowText(table)}), '') AS seen FROM ${table} t`

export const ddl = `
  CREATE EXTENSION citext;
  ${tables
    .map(
      (table) => `
        CREATE TABLE ${table} (${shapes[table].ddl});
        CREATE VIEW ${table}_view AS ${contents(table)};
        CREATE FUNCTION ${table}_seen() RETURNS text STABLE LANGUAGE sql AS $$ ${contents(table)} $$;`
    )
    .join("")}
  CREATE UNIQUE INDEX ON partial (id) WHERE ref IS NULL;
  CREATE FUNCTION bump(int) RETURNS int LANGUAGE sql AS 'UPDATE parents SET n = n + 1 WHERE id = $1 RETURNING n';
  CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF NEW.n % 3 = 0 THEN RAISE 'thirds are unwelcome'; END IF;
    NEW.ref = (SELECT count(*) FROM plain);
    UPDATE parents SET n = n + 1 WHERE id = NEW.id;
    RETURN NEW;
  END $$;
  CREATE TRIGGER guard BEFORE INSERT OR UPDATE ON guarded FOR EACH ROW EXECUTE FUNCTION guard()`

/** Some rows have no parent, so that some parents can be deleted or moved. */
const firstRows = (table: string) =>
  [0, 2, 4, 6, 10, 14, 20].map((id) => {
    const free = ["children", "deferred", "tree"].includes(table) && id % 4 === 2
    return `('${shapes[table].spellings?.(id)[0] ?? id}', ${free ? "NULL" : id}, 5)`
  })

/** Empties all tables, and then gives those in use some of their keys. */
export const reset = (inUse: ReadonlyArray<string>) =>
  [
    ...tables.toReversed().map((table) => `DELETE FROM ${table}`),
    ...tables.filter((it) => inUse.includes(it)).map((it) => `INSERT INTO ${it} (id, ref, n) VALUES ${firstRows(it)}`)
  ].join(";")
