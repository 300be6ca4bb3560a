import { is } from "drizzle-orm"
import { PgArray, PgJson, PgJsonb } from "drizzle-orm/pg-core"

/** `pg` has parsed a JSON column already. Drizzle would parse a string again, and so read `"1"` as the number 1. */
export const holdsJson = (field: unknown): boolean =>
  is(field, PgArray) ? holdsJson(field.baseColumn) : is(field, PgJson) || is(field, PgJsonb)
