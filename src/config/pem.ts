import { X509Certificate } from "node:crypto"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { createSecureContext, rootCertificates, type SecureContextOptions } from "node:tls"
import * as Either from "effect/Either"
import { toUtf8 } from "./encoding.ts"
import { explainFileError } from "./file-error.ts"

export const readText = (path: string): Either.Either<string, string> =>
  Either.try({
    try: () => toUtf8(readFileSync(path)).toString(),
    // A key that was pasted in place of its path must not be shown.
    catch: (error) =>
      path.includes("-----BEGIN") ? "must be a file's path" : `cannot read ${path}: ${explainFileError(error)}`
  })

// Node takes any text as a CA, and then trusts nothing.
export const readCertificates = (path: string): Either.Either<string, string> =>
  Either.filterOrLeft(
    readText(path),
    (text) => Either.isRight(Either.try(() => new X509Certificate(text))),
    () => `${path} holds no PEM certificate`
  )

/** Each by itself, since Node reads only the first of a text. */
export const readRevocationLists = (path: string): Either.Either<Array<string>, string> =>
  Either.filterOrLeft(
    Either.map(readText(path), (text) => [
      ...(text.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g) ?? [])
    ]),
    (crl) => crl.length > 0 && isUsable({ crl }),
    () => `${path} holds no PEM revocation list`
  )

/** The lists of a folder that `openssl rehash` has prepared. */
export const readRevocationFolder = (folder: string): Either.Either<Array<string>, string> =>
  Either.try({
    try: () => readdirSync(folder).filter((name) => /\.r\d+$/.test(name)),
    catch: (error) => `cannot read ${folder}: ${explainFileError(error)}`
  }).pipe(
    Either.filterOrLeft(
      (names) => names.length > 0,
      () => `${folder} holds no revocation list under its hash. Run: openssl rehash ${folder}`
    ),
    Either.flatMap((names) => Either.all(names.map((name) => readRevocationLists(join(folder, name))))),
    Either.map((lists) => lists.flat())
  )

/** False if, say, the key is not that of the certificate, or its passphrase is wrong. */
export const isUsable = (options: SecureContextOptions): boolean =>
  Either.isRight(Either.try(() => createSecureContext(options)))

const systemBundles = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"]

/** Node by itself trusts only its built-in list, and would miss a CA that was installed on the machine. */
export const systemRoots = (): string => {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env
  const read = (path: string | undefined) => (path ? Either.getOrUndefined(readText(path)) : undefined)
  const bundle = read(SSL_CERT_FILE || systemBundles.find((path) => existsSync(path)))
  return [bundle ?? rootCertificates.join("\n"), read(NODE_EXTRA_CA_CERTS) ?? ""].join("\n")
}
