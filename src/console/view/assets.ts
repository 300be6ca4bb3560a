import { createHash } from "node:crypto"
import { readdirSync, readFileSync } from "node:fs"
import { mediaTypeOf } from "../core/files.ts"

interface Asset {
  /** Made from the content, so browsers may keep it for ever. */
  readonly path: string
  readonly type: string
  readonly body: Uint8Array
}

const folder = new URL("../assets/", import.meta.url)

/** Joins the files with one ending, in the order of their names. */
const joined = (ending: string): Asset => {
  const names = readdirSync(folder).filter((name) => name.endsWith(ending))
  const body = Buffer.concat(names.sort().map((name) => readFileSync(new URL(name, folder))))
  const path = `/assets/${createHash("sha256").update(body).digest("hex").slice(0, 16)}${ending}`
  return { path, type: mediaTypeOf(path), body }
}

export const assets: Readonly<Record<"style" | "script" | "icon", Asset>> = {
  style: joined(".css"),
  script: joined(".js"),
  icon: joined(".svg")
}

export const findAsset = (path: string): Asset | undefined => Object.values(assets).find((it) => it.path === path)
