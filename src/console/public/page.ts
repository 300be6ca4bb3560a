export { files } from "../core/files.ts"
export { get, type Input, type Options, type Page, post } from "../core/page.ts"
export { lazy } from "../core/request.ts"
