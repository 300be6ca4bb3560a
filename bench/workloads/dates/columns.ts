/** The columns that a record fills, with their types in SQL. */
export const columns: Readonly<Record<string, string>> = {
  seq: "int",
  status: "text",
  at: "timestamptz",
  carrier: "text",
  due: "timestamptz",
  note: "text",
  items: "int"
}
