import { readFileSync } from "node:fs"
import { isPython, parseMapping } from "./vendor-python.ts"
import { shippedVendors, type VendorTable } from "./vendor-table.ts"
import { parseVendorToml } from "./vendor-toml.ts"

/** Gives the name that a spelling stands for, and any other text unchanged. */
export type Normalize = (vendor: string) => string

/** The table of vendors that is in use. */
export interface Vendors {
  readonly normalize: Normalize
  /** Set if it is the operator's own `vendors.py`, and not the shipped table. */
  readonly azafeaFile?: string
}

/** Azafea's `vendors.py` at `path`, or else the shipped table, extended by the TOML there. Throws if that file is bad. */
export const loadVendors = (path: string | undefined): Vendors => {
  if (!path) return { normalize: lookUpIn(spellingsOf([shippedVendors])) }
  try {
    const text = toText(readFileSync(path))
    if (isPython(path, text)) return { normalize: lookUpIn(parseMapping(text)), azafeaFile: path }
    return { normalize: lookUpIn(spellingsOf([shippedVendors, parseVendorToml(text)])) }
  } catch (error) {
    throw new Error(`the vendor file ${path} (MILLRACE_VENDORS_FILE) cannot be used: ${Object(error).message}`)
  }
}

const lookUpIn =
  (names: ReadonlyMap<string, string>): Normalize =>
  (vendor) =>
    names.get(vendor.toLowerCase()) ?? vendor

/** Each spelling's name. Later tables win, and looking a name up again changes nothing. */
const spellingsOf = (tables: ReadonlyArray<VendorTable>): ReadonlyMap<string, string> => {
  const entries = tables.flatMap((table) => Object.entries(table))
  const listed = new Map(entries.flatMap(([name, spellings]) => spellings.map((it) => [it.toLowerCase(), name])))
  // A name may be a spelling of another name, as when a file renames a shipped vendor.
  const settle = (name: string, seen: ReadonlyArray<string>): string => {
    const next = listed.get(name.toLowerCase()) ?? name
    if (next === name) return name
    if (seen.includes(next)) throw new Error(`"${name}" and "${next}" stand for each other. Keep one as the name`)
    return settle(next, [...seen, name])
  }
  return new Map(Array.from(listed, ([spelling, name]) => [spelling, settle(name, [])]))
}

/** Both formats start with an ASCII character, so UTF-16 without a byte-order mark shows as a zero beside it. */
const toText = (bytes: Buffer): string => {
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0
  const isUtf16 = isBigEndian || bytes[0] === 0xff || bytes[1] === 0
  try {
    const decoder = new TextDecoder(isUtf16 ? "utf-16le" : "utf-8", { fatal: true })
    const text = decoder.decode(isBigEndian ? Buffer.from(bytes).swap16() : bytes)
    if (!text.includes("\0")) return text
  } catch {
    // The decoder's own message names no fix.
  }
  throw new Error("it is neither UTF-8 nor UTF-16. Save it as UTF-8")
}

/** Made as the handler loads, so that a bad file stops the command before any record is claimed. */
export const vendors: Vendors = loadVendors(process.env.MILLRACE_VENDORS_FILE)

export const normalizeVendor: Normalize = vendors.normalize
