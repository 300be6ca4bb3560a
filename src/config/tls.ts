import { X509Certificate } from "node:crypto"
import { existsSync, readFileSync } from "node:fs"
import { isIP } from "node:net"
import { homedir } from "node:os"
import { join } from "node:path"
import { type ConnectionOptions, createSecureContext, rootCertificates } from "node:tls"
import * as Either from "effect/Either"
import type { PostgresConfig, RedisConfig } from "./config.ts"
import { toUtf8 } from "./encoding.ts"
import { explainFileError } from "./file-error.ts"

/** What is wrong with one key of a table. */
export interface Problem {
  readonly key: string
  readonly reason: string
}

/** The ways to connect, in the order to try them. `false` is without TLS. */
export type Transports = readonly [first: ConnectionOptions | false, fallback?: ConnectionOptions | false]

const sslModes = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]

/** What libpq makes of the `ssl*` parameters. It reads their files anew each time, as they may have been renewed. */
export const postgresTransports = (config: PostgresConfig): Either.Either<Transports, ReadonlyArray<Problem>> => {
  const { sslmode, sslrootcert, sslcert, sslkey, sslpassword } = config.connectArgs
  const mode = sslmode ?? (sslrootcert === "system" ? "verify-full" : "prefer")
  const problems: Array<Problem> = []
  const refuse = (key: string, reason: string) => void problems.push({ key, reason })
  const read = (key: string, file: Either.Either<string, string>) => Either.getOrElse(file, (why) => refuse(key, why))

  if (!sslModes.includes(mode)) refuse("sslmode", `must be one of ${sslModes.join(", ")}`)
  else if (mode === "disable" || config.host.startsWith("/")) return Either.right([false])
  else if (sslrootcert === "system" && mode !== "verify-full") {
    refuse("sslmode", 'must be verify-full with sslrootcert = "system": anybody can get a certificate from a public CA')
  }

  const rootFile = sslrootcert || inHome("root.crt")
  if (mode === "verify-ca" && rootFile === undefined) refuse("sslrootcert", "is required with sslmode verify-ca")
  const ca =
    rootFile === "system" || (rootFile === undefined && mode === "verify-full")
      ? systemRoots()
      : rootFile && read("sslrootcert", readCertificates(rootFile))

  const certFile = sslcert || inHome("postgresql.crt")
  const keyFile = sslkey || (certFile && inHome("postgresql.key"))
  if (certFile && !keyFile) refuse("sslkey", "is required with sslcert")
  if (keyFile && !certFile) refuse("sslcert", "is required with sslkey")
  const cert = certFile && read("sslcert", readCertificates(certFile))
  const key = keyFile && read("sslkey", readText(keyFile))
  const identity = cert && key ? { cert, key, passphrase: sslpassword ?? "" } : undefined
  if (identity !== undefined && Either.isLeft(Either.try(() => createSecureContext(identity)))) {
    refuse("sslkey", "must be the PEM private key of sslcert. If it is encrypted, check sslpassword")
  }
  if (problems.length > 0) return Either.left(problems)

  // As in libpq, a root certificate is checked in every mode, and the host's name in verify-full alone.
  const tls: ConnectionOptions = {
    ...identity,
    ...(ca ? { ca, rejectUnauthorized: true } : { rejectUnauthorized: false }),
    ...(mode !== "verify-full" && { checkServerIdentity: () => undefined })
  }
  return Either.right(mode === "allow" ? [false, tls] : mode === "prefer" ? [tls, false] : [tls])
}

/** Verifies the certificate and the host's name. Sentinels and Cluster nodes each go by their own address. */
export const redisTls = ({
  host,
  sslCaCerts,
  sentinels,
  cluster
}: RedisConfig): Either.Either<ConnectionOptions, string> =>
  Either.map(sslCaCerts === undefined ? Either.right(systemRoots()) : readCertificates(sslCaCerts), (ca) => ({
    ca,
    // Node sends no server name by itself, and hosted servers route by it.
    ...(isIP(host) === 0 && !sentinels && !cluster && { servername: host })
  }))

const systemBundles = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"]

/** Node by itself trusts only its built-in list, and would miss a CA that was installed on the machine. */
const systemRoots = (): string => {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env
  const read = (path: string | undefined) => (path ? Either.getOrUndefined(readText(path)) : undefined)
  const bundle = read(SSL_CERT_FILE || systemBundles.find((path) => existsSync(path)))
  return [bundle ?? rootCertificates.join("\n"), read(NODE_EXTRA_CA_CERTS) ?? ""].join("\n")
}

/** One of libpq's default files, if it is there. */
const inHome = (name: string): string | undefined =>
  Either.try(() => join(homedir(), ".postgresql", name)).pipe(
    Either.map((path) => (existsSync(path) ? path : undefined)),
    Either.getOrUndefined
  )

const readText = (path: string): Either.Either<string, string> =>
  Either.try({
    try: () => toUtf8(readFileSync(path)).toString(),
    // A key that was pasted in place of its path must not be shown.
    catch: (error) =>
      path.includes("-----BEGIN") ? "must be a file's path" : `cannot read ${path}: ${explainFileError(error)}`
  })

// Node takes any text as a CA, and then trusts nothing.
const readCertificates = (path: string): Either.Either<string, string> =>
  Either.filterOrLeft(
    readText(path),
    (text) => Either.isRight(Either.try(() => new X509Certificate(text))),
    () => `${path} holds no PEM certificate`
  )
