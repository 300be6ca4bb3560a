import { isIP } from "node:net"
import { type ConnectionOptions, checkServerIdentity, type PeerCertificate } from "node:tls"
import * as Either from "effect/Either"
import type { RedisConfig } from "./config.ts"
import type { Keys } from "./keys.ts"
import { isUsable, readCertificates, readText, systemRoots } from "./pem.ts"
import type { Section } from "./section.ts"
import { splitAddress } from "./values.ts"

type Flaw = readonly [field: keyof RedisConfig, reason: string]

/** The options that all the config's servers share. See also `tlsForHost`. */
export const redisTls = (config: RedisConfig): Either.Either<ConnectionOptions, Flaw> =>
  Either.gen(function* () {
    const { sslCaCerts, sslCertfile, sslKeyfile, sslPassword = "" } = config
    const read = (field: keyof RedisConfig, file: Either.Either<string, string>) =>
      Either.mapLeft(file, (reason): Flaw => [field, reason])
    const tls: ConnectionOptions = {
      ca: sslCaCerts === undefined ? systemRoots() : yield* read("sslCaCerts", readCertificates(sslCaCerts)),
      rejectUnauthorized: config.sslCertReqs !== "none",
      checkServerIdentity: (host, cert) => checkName(config, host, cert)
    }
    if (sslCertfile === undefined && sslKeyfile === undefined) return tls
    if (sslCertfile === undefined) return yield* Either.left<Flaw>(["sslCertfile", "is required with a key"])
    const cert = yield* read("sslCertfile", readCertificates(sslCertfile))
    const key = yield* read("sslKeyfile", readText(sslKeyfile ?? sslCertfile))
    if (isUsable({ cert, key, passphrase: sslPassword })) return { ...tls, cert, key, passphrase: sslPassword }
    return yield* Either.left<Flaw>([
      "sslKeyfile",
      "must be the certificate's PEM private key, with its passphrase if it has one"
    ])
  })

/** The host names of the Sentinels or nodes that the config lists. */
const listedNames = ({ cluster, sentinels }: RedisConfig): ReadonlyArray<string> =>
  (cluster ?? sentinels ?? [])
    .flatMap((address) => splitAddress(address)?.host ?? [])
    .filter((host) => isIP(host) === 0)

/** Hosted servers announce their nodes by address, and have a certificate for the name under which they are listed. */
const checkName = (config: RedisConfig, host: string, cert: PeerCertificate): Error | undefined => {
  if (config.sslCheckHostname === false) return undefined
  const names = isIP(host) === 0 ? [] : listedNames(config)
  return names.some((name) => checkServerIdentity(name, cert) === undefined)
    ? undefined
    : checkServerIdentity(host, cert)
}

/** What differs from host to host. Node sends no server name by itself, and hosted servers route by it. */
export const tlsForHost = (config: RedisConfig, host: string): ConnectionOptions => {
  const servername = isIP(host) === 0 ? host : listedNames(config)[0]
  return { ...(servername && { servername }), checkServerIdentity: (_, cert) => checkName(config, host, cert) }
}

/** Checks the `ssl*` keys of `[redis]`, and their files. */
export const checkRedisTls = (section: Section, keys: Keys<RedisConfig>, config: RedisConfig): void => {
  const needsSsl = `has no effect without ${section.dotted("ssl")} = true`
  if (config.ssl) {
    const tls = redisTls(config)
    if (Either.isLeft(tls)) section.refuse(keys[tls.left[0]].name, tls.left[1])
    return
  }
  if (config.sslCaCerts !== undefined) section.warn(keys.sslCaCerts.name, needsSsl)
  if (config.sslCertReqs === "required") section.refuse(keys.sslCertReqs.name, needsSsl)
  if (config.sslCheckHostname) section.refuse(keys.sslCheckHostname.name, needsSsl)
  if (config.sslCertfile !== undefined) section.refuse(keys.sslCertfile.name, needsSsl)
  if (config.sslKeyfile !== undefined) section.refuse(keys.sslKeyfile.name, needsSsl)
}
