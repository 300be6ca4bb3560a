export { files } from "../files.ts"
export { get, type Input, type Options, type Page, post } from "../page.ts"
export { lazy } from "../request.ts"
