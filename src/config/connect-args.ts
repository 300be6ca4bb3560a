import * as Either from "effect/Either"
import type { PostgresConfig } from "./config.ts"
import { type Problem, postgresTransports } from "./tls.ts"

/** The libpq parameters that take effect, but for those that have a field of their own. */
export const honouredArgs: ReadonlyArray<string> = [
  ...["sslmode", "sslrootcert", "sslcert", "sslkey", "sslpassword"],
  ...["connect_timeout", "options", "application_name", "fallback_application_name"]
]

/** The rest of libpq's parameters. */
export const unsupportedArgs: ReadonlyArray<string> = `
  hostaddr passfile require_auth channel_binding client_encoding keepalives keepalives_idle keepalives_interval
  keepalives_count tcp_user_timeout replication gssencmode requiressl sslnegotiation sslcompression sslcertmode sslcrl
  sslcrldir sslsni sslkeylogfile requirepeer ssl_min_protocol_version ssl_max_protocol_version min_protocol_version
  max_protocol_version krbsrvname gsslib gssdelegation scram_client_key scram_server_key service target_session_attrs
  load_balance_hosts oauth_issuer oauth_client_id oauth_client_secret oauth_scope`
  .trim()
  .split(/\s+/)

/** 0 for no limit, which is what libpq makes of zero or less. */
export const connectTimeoutMs = ({ connectArgs }: PostgresConfig): number =>
  Math.max(0, Number(connectArgs.connect_timeout ?? 10)) * 1000

/** Every parameter with a bad value or an unreadable file. */
export const checkConnectArgs = (config: PostgresConfig): ReadonlyArray<Problem> => [
  ...Either.match(postgresTransports(config), { onLeft: (problems) => problems, onRight: () => [] }),
  ...(/^\s*[+-]?\d{1,6}\s*$/.test(config.connectArgs.connect_timeout ?? "0")
    ? []
    : [{ key: "connect_timeout", reason: "must be a whole number of seconds, below 1000000" }])
]
