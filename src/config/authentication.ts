import * as Either from "effect/Either"

const methods = ["password", "md5", "scram-sha-256", "gss", "sspi", "oauth", "none"]

/** The ways to log in that libpq's `require_auth` allows: a list of them, or of those to refuse, each after a `!`. */
export const allowedMethods = (requireAuth: string | undefined): Either.Either<ReadonlyArray<string>, string> => {
  if (!requireAuth) return Either.right(methods)
  const words = requireAuth.split(",")
  if (words.every((word) => methods.includes(word))) return Either.right(words)
  return words.every((word) => methods.some((method) => word === `!${method}`))
    ? Either.right(methods.filter((method) => !words.includes(`!${method}`)))
    : Either.left(`must be a list of ${methods.join(", ")}, with commas between them, and a ! before all or none`)
}
