import { existsSync } from "node:fs"
import { isIP } from "node:net"
import { homedir } from "node:os"
import { join } from "node:path"
import { type ConnectionOptions, checkServerIdentity, type SecureVersion } from "node:tls"
import * as Either from "effect/Either"
import type { PostgresConfig } from "./config.ts"
import { isUsable, readCertificates, readRevocationFolder, readRevocationLists, readText, systemRoots } from "./pem.ts"
import type { Problem } from "./section.ts"

/** The ways to connect, in the order to try them. `false` is without TLS. */
export type Transports = readonly [first: ConnectionOptions | false, fallback?: ConnectionOptions | false]

/** From the weakest to the strongest. */
export const sslModes: ReadonlyArray<string> = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]

type Parameters = PostgresConfig["connectArgs"]
type Refuse = (key: string, reason: string) => undefined

/** What libpq makes of the `ssl*` parameters. It reads their files anew each time, as they may have been renewed. */
export const postgresTransports = (config: PostgresConfig): Either.Either<Transports, ReadonlyArray<Problem>> => {
  const { host, connectArgs } = config
  const { sslmode, sslrootcert, sslnegotiation, sslsni, channel_binding } = connectArgs
  const mode = sslmode ?? (sslrootcert === "system" ? "verify-full" : "prefer")
  const problems: Array<Problem> = []
  const refuse: Refuse = (key, reason) => void problems.push({ key, reason })

  if (mode === "disable" || host.startsWith("/")) {
    const reason = "cannot be require without TLS. Connect over TCP, with sslmode require or stronger"
    return channel_binding === "require" ? Either.left([{ key: "channel_binding", reason }]) : Either.right([false])
  }
  if (sslrootcert === "system" && mode !== "verify-full") {
    refuse("sslmode", 'must be verify-full with sslrootcert = "system": anybody can get a certificate from a public CA')
  }
  if (sslnegotiation === "direct" && (mode === "allow" || mode === "prefer")) {
    refuse("sslmode", "must be require or stronger with sslnegotiation = direct")
  }
  const tls: ConnectionOptions = {
    ...trust(connectArgs, mode, refuse),
    ...identity(connectArgs, refuse),
    ...versions(connectArgs, refuse),
    ...(isIP(host) === 0 && sslsni !== "0" && { servername: host }),
    // As in libpq, a root certificate is checked in every mode, and the host's name in verify-full alone.
    checkServerIdentity: (_, cert) => (mode === "verify-full" ? checkServerIdentity(host, cert) : undefined)
  }
  if (problems.length > 0) return Either.left(problems)
  if (channel_binding === "require") return Either.right([tls])
  return Either.right(mode === "allow" ? [false, tls] : mode === "prefer" ? [tls, false] : [tls])
}

/** Whose certificates are taken, and which of those are revoked. */
const trust = ({ sslrootcert, sslcrl, sslcrldir }: Parameters, mode: string, refuse: Refuse): ConnectionOptions => {
  const rootFile = sslrootcert || inHome("root.crt") || (mode === "verify-full" ? "system" : undefined)
  if (rootFile === undefined) {
    if (mode === "verify-ca") refuse("sslrootcert", "is required with sslmode verify-ca")
    else if (sslcrl || sslcrldir) refuse("sslrootcert", "is required with a revocation list")
    return { rejectUnauthorized: false }
  }
  const read = <A>(key: string, file: Either.Either<A, string>) => Either.getOrElse(file, (why) => refuse(key, why))
  const ca = rootFile === "system" ? systemRoots() : read("sslrootcert", readCertificates(rootFile))
  const listFile = sslcrl || (sslcrldir ? undefined : inHome("root.crl"))
  const crl = [
    ...((listFile && read("sslcrl", readRevocationLists(listFile))) || []),
    ...((sslcrldir && read("sslcrldir", readRevocationFolder(sslcrldir))) || [])
  ]
  return { ca, rejectUnauthorized: true, ...(crl.length > 0 && { crl }) }
}

const identity = ({ sslcert, sslkey, sslpassword, sslcertmode }: Parameters, refuse: Refuse): ConnectionOptions => {
  if (sslcertmode === "disable") return {}
  const certFile = sslcert || inHome("postgresql.crt")
  const keyFile = sslkey || (certFile && inHome("postgresql.key"))
  // Prisma calls the CA's certificate sslcert.
  if (certFile && !keyFile) refuse("sslkey", "is required with sslcert. The certificate of a CA goes in sslrootcert")
  if (keyFile && !certFile) refuse("sslcert", "is required with sslkey")
  const cert = certFile && Either.getOrElse(readCertificates(certFile), (why) => refuse("sslcert", why))
  const key = keyFile && Either.getOrElse(readText(keyFile), (why) => refuse("sslkey", why))
  if (!cert || !key) return {}
  const pair = { cert, key, passphrase: sslpassword ?? "" }
  if (!isUsable(pair)) refuse("sslkey", "must be the PEM private key of sslcert. If it is encrypted, check sslpassword")
  return pair
}

const versions = (parameters: Parameters, refuse: Refuse): ConnectionOptions => {
  const { ssl_min_protocol_version: least, ssl_max_protocol_version: most } = parameters
  if (most !== undefined && most < (least ?? "TLSv1.2")) {
    refuse("ssl_max_protocol_version", "must not be below ssl_min_protocol_version, which is TLSv1.2 by default")
  }
  // `readConnectArgs` lets through only these words, which libpq and Node share.
  return { ...(least && { minVersion: least as SecureVersion }), ...(most && { maxVersion: most as SecureVersion }) }
}

/** One of libpq's default files, if it is there. */
const inHome = (name: string): string | undefined =>
  Either.try(() => join(homedir(), ".postgresql", name)).pipe(
    Either.map((path) => (existsSync(path) ? path : undefined)),
    Either.getOrUndefined
  )
