/**
 * Whose fault a statement's failure is.
 * - `conflict`: another transaction's. Rerun.
 * - `outage`, `locked`, `deployment`: nobody's. Wait.
 * - `record`: the data's.
 * - `unclear`: the data's only if it happens again in a fresh transaction.
 */
export type FailureKind = "conflict" | "outage" | "locked" | "deployment" | "record" | "unclear"

/**
 * Why a failure that one record met may be one that all would meet.
 * - `misfit`: a value does not fit its column, which may have changed.
 * - `missing`: a name is unknown, which may come from the handler or from the record.
 * - `open`: the code does not tell.
 * - `general`: no record could have caused it.
 */
export type Doubt = "misfit" | "missing" | "open" | "general"

export interface Meaning {
  readonly kind: FailureKind
  readonly doubt?: Doubt
  /** What to do, if it is no record's fault. */
  readonly fix?: string
}

const MIGRATE = "Run millrace migratedb, or bring the handler in line with the database"
const FUNCTION = "Mend the trigger or function that fails"

/** PostgreSQL 13 to 18, by class or by code. The longest match counts. `meaningOf` has the few that need more. */
const SQLSTATES: ReadonlyArray<
  readonly [prefixes: string, kind: FailureKind, doubt?: Doubt | undefined, fix?: string]
> = [
  // Connection exception. A protocol violation can come of a statement's parameters.
  ["08", "outage"],
  ["08P01", "unclear", "open"],
  // Triggered action, diagnostics, case not found, triggered data change, SQL and external routines, PL/pgSQL.
  ["09 0Z 20 27 2F 38 39 P0", "unclear", "open", FUNCTION],
  // Feature not supported.
  ["0A", "unclear", "open", MIGRATE],
  // Invalid grantor, role or authorization.
  ["0L 0P 28", "unclear", "open", "Check the role and its grants"],
  // Cardinality violation.
  ["21", "unclear", "open", "Check the query, and the rows that it reads"],
  // Data exception.
  ["22", "record"],
  ["22001 22003 22007 22008 22P02", "record", "misfit", "If a column's type has changed, bring the handler in line"],
  ["2200H", "unclear", "general", "Widen the column and its sequence to bigint, or raise the sequence's MAXVALUE"],
  // Integrity constraint violation, where no constraint is named.
  ["23", "unclear", "open", FUNCTION],
  ["23502", "record", "misfit", "Have the handler fill the column, or give it a default"],
  // Transaction state: a standby or a read-only database, the server's own time limits, and an earlier error.
  ["25006", "outage", undefined, "Connect to the primary, or turn default_transaction_read_only off"],
  ["25P03 25P04", "outage"],
  ["25P02", "unclear"],
  // Invalid catalog or schema name.
  ["3D 3F", "unclear", "missing", MIGRATE],
  // Transaction rollback.
  ["40001 40P01", "conflict"],
  // Syntax error or access rule violation.
  ["42", "unclear", "open", MIGRATE],
  ["42P01 42703", "unclear", "missing", MIGRATE],
  ["42704 42883", "unclear", "missing", `Create the extension that has it, if any. ${MIGRATE}`],
  ["42501", "unclear", "open", "Grant the role what it needs, with a policy if the table has row security"],
  ["42P10", "unclear", "general", "Create the unique index that the upsert needs: run millrace migratedb"],
  // WITH CHECK OPTION violation.
  ["44", "unclear", "open", "Check the view's condition"],
  // Insufficient resources.
  ["53", "outage"],
  // Program limit exceeded. That covers a runaway trigger, and a database near wraparound.
  ["54", "unclear", "open"],
  // Object not in prerequisite state, as a view that was never refreshed. The server's hint has the fix.
  ["55", "unclear", "open"],
  ["55P03", "locked"],
  // Operator intervention. A cancelled statement is a timeout, ours or the handler's.
  ["57", "outage"],
  ["57014", "unclear"],
  // System error. A file that is missing is an extension's library.
  ["58", "outage"],
  ["58P01", "unclear", "open", "Install the missing file or extension on the server"],
  // Snapshot too old, up to PostgreSQL 16.
  ["72", "unclear"],
  // Configuration file error, and foreign data wrappers.
  ["F0 HV", "unclear", "open", "Check the server's settings, and those of its foreign servers"],
  // Internal error, and corrupt data or indexes.
  ["XX", "unclear", "open", "See the server's log"]
]

/** The rest comes of a handler's own SQL (03, 0B, 0F, 10, 24, 25, 26, 2B, 2D, 34, 3B, 40), or of RAISE. */
const UNKNOWN: Meaning = { kind: "unclear", doubt: "open" }

const BY_PREFIX = new Map(
  SQLSTATES.flatMap(([prefixes, kind, doubt, fix]) =>
    prefixes
      .split(" ")
      .map((prefix): [string, Meaning] => [prefix, { kind, ...(doubt && { doubt }), ...(fix && { fix }) }])
  )
)

interface Fields {
  readonly code: string
  readonly severity?: string | undefined
  readonly constraint?: string | undefined
  /** The server's function that raised it. Unlike the message, it is the same in every language. */
  readonly routine?: string | undefined
}

export const NO_PARTITION = "ExecFindPartition"

/** What an error of the server says about whose fault it is. */
export const meaningOf = ({ code, severity, constraint, routine = "" }: Fields): Meaning => {
  // A named constraint has judged this record's data. A duplicate may have come of a race.
  if (constraint !== undefined && /^(23|54)/.test(code))
    return { kind: /^(23505|23P01)$/.test(code) ? "unclear" : "record" }
  // A value too large for an index. Unlike a somewhat smaller one, it names no constraint.
  if (code === "54000" && routine.startsWith("index_form_tuple")) return { kind: "record" }
  if (code === "23514" && routine === NO_PARTITION)
    return { kind: "unclear", doubt: "open", fix: "Create the partition, or a default one" }
  // A bigint that is cast to a smaller column, as is the next value of a sequence.
  if (code === "22003" && /^int8[24]$/.test(routine))
    return { kind: "record", doubt: "open", fix: "If a sequence has outgrown its column, widen the column to bigint" }
  // A missing GRANT, unlike a row that a policy refuses.
  if (code === "42501" && /^(aclcheck_error|nextval_internal)/.test(routine))
    return { kind: "deployment", fix: "GRANT it to the role that Millrace connects as" }
  // PgBouncer gives this code whenever it drops a client, as when it has no backend for it.
  if (code === "08P01" && severity === "FATAL") return { kind: "outage" }
  // A standby refuses a serializable transaction before it can refuse a write: at BEGIN, or at the first snapshot
  // where that level is the default.
  if (code === "0A000" && /^(call_enum_check_hook|GetSerializableTransactionSnapshot)$/.test(routine))
    return { kind: "outage" }
  return BY_PREFIX.get(code) ?? BY_PREFIX.get(code.slice(0, 2)) ?? UNKNOWN
}
