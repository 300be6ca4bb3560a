import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"

export const toSlug = (uuid: string): string => Buffer.from(uuid.replaceAll("-", ""), "hex").toString("base64url")

/** Only the canonical spelling decodes, so that a row has one address. */
export const fromSlug = (slug: string): string | undefined => {
  const bytes = Buffer.from(slug, "base64url")
  if (bytes.length !== 16 || bytes.toString("base64url") !== slug) return undefined
  return bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")
}

/** A UUID, spelled as its 16 bytes in unpadded base64url. Use it as a path parameter, and encode with it for links. */
export const Slug: Schema.Schema<string, string> = Schema.transformOrFail(Schema.String, Schema.UUID, {
  decode: (slug, _, ast) => {
    const uuid = fromSlug(slug)
    return uuid ? ParseResult.succeed(uuid) : ParseResult.fail(new ParseResult.Type(ast, slug, "Expected a slug"))
  },
  encode: (uuid) => ParseResult.succeed(toSlug(uuid))
})
