import { parse, TomlError } from "smol-toml"
import type { VendorTable } from "./vendor-table.ts"

const EXAMPLE = `"Acme Ltd" = ["acme", "acme limited"]`

/** Reads TOML that lists each vendor's spellings. Throws an error that says what is wrong with it. */
export const parseVendorToml = (text: string): VendorTable => {
  const owners = new Map<string, string>()
  const entries = Object.entries(parseToml(text)).map(([name, spellings]) => {
    if (!Array.isArray(spellings) || !spellings.every((it) => typeof it === "string")) {
      throw new Error(`${JSON.stringify(name)} must be a list of strings, as in ${EXAMPLE}`)
    }
    if (name.includes("\0")) throw new Error(`${JSON.stringify(name)} holds a NUL character. Remove it`)
    for (const spelling of spellings) {
      const owner = owners.get(spelling.toLowerCase()) ?? name
      if (owner !== name) throw new Error(`"${spelling}" is listed under both "${owner}" and "${name}". Keep one`)
      owners.set(spelling.toLowerCase(), name)
    }
    return [name, spellings] as const
  })
  return Object.fromEntries(entries)
}

const parseToml = (text: string) => {
  try {
    return parse(text)
  } catch (error) {
    if (!(error instanceof TomlError)) throw error
    throw new Error(`line ${error.line}: ${error.message.split("\n")[0]}. Write lines such as ${EXAMPLE}`)
  }
}
