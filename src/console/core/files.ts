import { readFile, realpath } from "node:fs/promises"
import { extname, join, sep } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { checkNames } from "../../handler/options.ts"
import type { Page } from "./page.ts"
import { PageError, type Reply } from "./reply.ts"

const TYPES: Readonly<Record<string, string>> = {
  ".css": "text/css; charset=utf-8",
  ".csv": "text/csv; charset=utf-8",
  ".gif": "image/gif",
  ".html": "text/html; charset=utf-8",
  ".ico": "image/x-icon",
  ".jpeg": "image/jpeg",
  ".jpg": "image/jpeg",
  ".js": "text/javascript; charset=utf-8",
  ".json": "application/json",
  ".mjs": "text/javascript; charset=utf-8",
  ".pdf": "application/pdf",
  ".png": "image/png",
  ".svg": "image/svg+xml",
  ".txt": "text/plain; charset=utf-8",
  ".webp": "image/webp",
  ".woff2": "font/woff2"
}

export const mediaTypeOf = (name: string): string => TYPES[extname(name).toLowerCase()] ?? "application/octet-stream"

/**
 * Serves a folder's files under `prefix`, to signed-in users: `Page.files("/static", new URL("static", import.meta.url))`.
 * Hidden files, and links that lead out of the folder, are not served.
 */
export const files = (prefix: `/${string}`, folder: URL, options: { readonly group?: string } = {}): Page => {
  checkNames("Page.files", options, ["group"])
  if (!(folder instanceof URL))
    throw new TypeError('Page.files needs a URL, such as new URL("static", import.meta.url)')
  const read = async (name: string): Promise<Reply> => {
    const root = await realpath(fileURLToPath(folder))
    const file = await realpath(join(root, name))
    if (/(^|[/\\])\./.test(name) || !file.startsWith(root + sep)) throw new Error("Not in the folder")
    return { _tag: "Download", type: mediaTypeOf(name), body: await readFile(file) }
  }
  return {
    _tag: "Page",
    method: "GET",
    pattern: `${prefix.replace(/\/$/, "")}/*`,
    group: options.group,
    menu: undefined,
    run: (params) =>
      Effect.tryPromise({
        try: () => read(params["*"] ?? ""),
        catch: () => new PageError({ status: 404, message: "There is no such file." })
      })
  }
}
