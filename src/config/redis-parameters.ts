import * as Either from "effect/Either"
import type { RedisConfig } from "./config.ts"
import { redisKeys } from "./keys.ts"
import { entries } from "./section.ts"
import { asksForSecurity } from "./security.ts"

/** The keys of `[redis]` that a URL may give as parameters, under the names that redis-py and ioredis have for them. */
const parameterKeys = entries(redisKeys).filter(([, { name }]) => /^(ssl|family)/.test(name))

/** What the parameters of a Redis URL state, besides the database and the credentials, and those that mean nothing here. */
export const readRedisParameters = (
  parameters: Readonly<Record<string, string>>
): Either.Either<{ readonly stated: Partial<RedisConfig>; readonly unknown: ReadonlyArray<string> }, string> => {
  const stated: Partial<RedisConfig> = {}
  const unknown: Array<string> = []
  for (const [name, text] of Object.entries(parameters)) {
    // Not named: after an unescaped `&`, it is a piece of the password.
    if (text === "") return Either.left("takes only the parameters that have a value, as in ?db=1")
    const [field, key] = parameterKeys.find(([, key]) => key.name === (name === "tls" ? "ssl" : name)) ?? []
    if (field !== undefined && key !== undefined) {
      const value = key.read(field === "family" && /^\d$/.test(text) ? BigInt(text) : text)
      if (Either.isLeft(value)) return Either.left(`has the parameter ${name}, which ${value.left}`)
      // `ssl=false` takes nothing back that another part asks for.
      if (field !== "ssl" || value.right) Object.assign(stated, { [field]: value.right })
    } else if (asksForSecurity(name, text)) {
      const known = parameterKeys.map(([, key]) => key.name).join(", ")
      return Either.left(`has the parameter ${name}, which may ask for security, and is not supported. Known: ${known}`)
    } else unknown.push(name)
  }
  const { sslCertReqs, sslCheckHostname, sslCaCerts, sslCertfile } = stated
  const needsTls = sslCertReqs === "required" || sslCheckHostname || sslCaCerts || sslCertfile
  return Either.right({ stated: needsTls ? { ...stated, ssl: true } : stated, unknown })
}
