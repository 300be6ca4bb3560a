import * as Either from "effect/Either"
import { allowedMethods } from "./authentication.ts"
import type { PostgresConfig } from "./config.ts"
import { nearest } from "./nearest.ts"
import type { Problem } from "./section.ts"
import { asksForSecurity } from "./security.ts"
import { sslModes } from "./tls.ts"
import * as Value from "./values.ts"

type Parameters = Readonly<Record<string, string>>

const tlsVersions = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]

/** The libpq parameters that take one of a few words, with those words that we can honour. */
const choices: Readonly<Record<string, ReadonlyArray<string>>> = {
  sslmode: sslModes,
  sslsni: ["0", "1"],
  sslnegotiation: ["postgres", "direct"],
  sslcertmode: ["disable", "allow"],
  ssl_min_protocol_version: tlsVersions,
  ssl_max_protocol_version: tlsVersions,
  channel_binding: ["disable", "prefer", "require"],
  gssencmode: ["disable", "prefer"],
  min_protocol_version: ["3.0"],
  target_session_attrs: ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"]
}

/** The libpq parameters that take effect, but for those that have a field of their own. */
const honoured = [
  ...Object.keys(choices),
  ...["sslrootcert", "sslcert", "sslkey", "sslpassword", "sslcrl", "sslcrldir", "require_auth"],
  ...["hostaddr", "connect_timeout", "options", "application_name", "fallback_application_name"]
]

/** The libpq parameters whose loss makes a connection no less safe. */
const harmless = `
  passfile client_encoding keepalives keepalives_idle keepalives_interval keepalives_count tcp_user_timeout replication
  sslcompression sslkeylogfile max_protocol_version krbsrvname gsslib gssdelegation scram_client_key scram_server_key
  load_balance_hosts`
  .trim()
  .split(/\s+/)

/** Why a request cannot be honoured, where there is more to say than that we do not know it. */
const refusals = new Map([
  ["service", "a service file is not read, and may ask for security. Give its parameters here instead"],
  ["requirepeer", "the user behind a socket cannot be checked. Remove it, or connect with sslmode=verify-full"],
  ["sslidentity", "PKCS #12 is not read. Give sslcert and sslkey, in PEM"]
])

const squash = (name: string): string => name.toLowerCase().replace(/[-_ ]/g, "")

/** What another client's parameter means in libpq's words. Undefined if it is none that we know. */
const translate = (name: string, value: string): Parameters | undefined => {
  const word = value.toLowerCase()
  const flag = Either.getOrUndefined(Value.looseBoolean(word))
  switch (squash(name)) {
    case "ssl":
    case "requiressl":
      if (flag !== undefined) return flag ? { sslmode: "require" } : {}
      return translate("sslmode", value)
    // node-postgres
    case "sslmode":
      return { sslmode: word === "no-verify" ? "require" : word }
    case "uselibpqcompat":
      return flag ? {} : undefined
    // Prisma
    case "sslaccept":
      return word === "strict" ? { sslmode: "verify-full" } : word === "accept_invalid_certs" ? {} : undefined
    // JDBC
    case "sslfactory":
      return /\.(NonValidating|LibPQ)Factory$/.test(value) ? {} : undefined
    case "targetservertype":
      return { target_session_attrs: word.replace("master", "primary").replace(/secondary|slave/, "standby") }
  }
  const same = honoured.find((known) => squash(known) === squash(name))
  return same === undefined ? undefined : { [same]: value }
}

/** The parameters that take effect, in libpq's words, and what is wrong with the others. */
interface ConnectArgs {
  readonly connectArgs: Parameters
  /** The name under which each was written, or its variable. */
  readonly sources: ReadonlyMap<string, string>
  readonly errors: ReadonlyArray<Problem>
  readonly warnings: ReadonlyArray<Problem>
}

/** Reads parameters in any client's spelling. `variables` fill in what is left out, and the first that is set counts. */
export const readConnectArgs = (
  written: Parameters,
  variables: ReadonlyArray<readonly [parameter: string, variable: string]>,
  env: Readonly<Record<string, string | undefined>>
): ConnectArgs => {
  const connectArgs: Record<string, string> = {}
  const sources = new Map<string, string>()
  const errors: Array<Problem> = []
  const warnings: Array<Problem> = []

  const keep = (name: string, value: string, key: string) => {
    const [earlier, reason] = [connectArgs[name], checkValue(name, value)]
    if (reason !== undefined) errors.push({ key, reason })
    else if (earlier === undefined || (name === "sslmode" && sslModes.indexOf(value) > sslModes.indexOf(earlier))) {
      connectArgs[name] = value
      sources.set(name, key)
    } else if (name !== "sslmode" && earlier !== value) {
      errors.push({ key, reason: `disagrees with ${sources.get(name)}. Keep one of the two` })
    }
  }
  const read = (name: string, value: string, key: string) => {
    const meaning = translate(name, value)
    if (meaning !== undefined) for (const [known, word] of Object.entries(meaning)) keep(known, word, key)
    else if (harmless.includes(name))
      warnings.push({ key, reason: "this libpq parameter is not supported, and is ignored" })
    else if (refusals.has(name) || asksForSecurity(name, value)) errors.push({ key, reason: refusalOf(name) })
    else warnings.push({ key, reason: `unknown parameter, ignored${hint(name)}` })
  }

  for (const [name, value] of Object.entries(written)) read(name, value, name)
  const given = new Set(Object.keys(written).map(squash))
  for (const [name, variable] of variables) {
    const value = env[variable]
    if (!value || given.has(squash(name))) continue
    given.add(squash(name))
    read(name, value, variable)
  }
  return { connectArgs, sources, errors, warnings }
}

const hint = (name: string): string => {
  const match = nearest(name, honoured)
  return match === undefined ? "" : `. Did you mean ${match}?`
}

const refusalOf = (name: string): string =>
  refusals.get(name) ?? `is not supported, and is not ignored, as it may ask for security. Remove it${hint(name)}`

const checkValue = (name: string, value: string): string | undefined => {
  const words = choices[name]
  if (words !== undefined && !words.includes(value)) {
    const isLacking = value === "require" && (name === "gssencmode" || name === "sslcertmode")
    return `${isLacking ? "require is not supported, so it " : ""}must be one of ${words.join(", ")}`
  }
  if (name === "require_auth") return Either.getOrUndefined(Either.flip(allowedMethods(value)))
  const isBadTimeout = name === "connect_timeout" && !/^\s*[+-]?\d{1,6}\s*$/.test(value)
  return isBadTimeout ? "must be a whole number of seconds, below 1000000" : undefined
}

/** 0 for no limit, which is what libpq makes of zero or less. */
export const connectTimeoutMs = ({ connectArgs }: PostgresConfig): number =>
  Math.max(0, Number(connectArgs.connect_timeout ?? 10)) * 1000
