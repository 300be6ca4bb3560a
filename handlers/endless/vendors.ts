import { readFileSync } from "node:fs"
import { parseVendorFile } from "./vendor-file.ts"
import { shippedVendors, type VendorTable } from "./vendor-table.ts"

/** Gives the name that a spelling stands for, and any other text unchanged. Applying it twice changes nothing. */
export type Normalize = (vendor: string) => string

/** The shipped table, extended by the file at `path`, whose entries win. Throws if that file is bad. */
export const loadVendors = (path: string | undefined): Normalize => {
  try {
    return makeNormalize(path ? [shippedVendors, parseVendorFile(readFileSync(path))] : [shippedVendors])
  } catch (error) {
    throw new Error(`the vendor file ${path} (MILLRACE_VENDORS_FILE) cannot be used: ${Object(error).message}`)
  }
}

const makeNormalize = (tables: ReadonlyArray<VendorTable>): Normalize => {
  const entries = tables.flatMap((table) => Object.entries(table))
  const listed = new Map(entries.flatMap(([name, spellings]) => spellings.map((it) => [it.toLowerCase(), name])))
  // A name may be a spelling of another name, as when a file renames a shipped vendor.
  const settle = (name: string, seen: ReadonlyArray<string>): string => {
    const next = listed.get(name.toLowerCase()) ?? name
    if (next === name) return name
    if (seen.includes(next)) throw new Error(`"${name}" and "${next}" stand for each other. Keep one as the name`)
    return settle(next, [...seen, name])
  }
  const names = new Map(Array.from(listed, ([spelling, name]) => [spelling, settle(name, [])]))
  return (vendor) => names.get(vendor.toLowerCase()) ?? vendor
}

/** Made as the handler loads, so that a bad file stops the command before any record is claimed. */
export const normalizeVendor: Normalize = loadVendors(process.env.MILLRACE_VENDORS_FILE)
