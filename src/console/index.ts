export { type Content, type Html, html } from "./core/html.ts"
export { path } from "./core/path.ts"
export { PageError } from "./core/reply.ts"
export { CurrentSession, CurrentUser, type CurrentVisit, type Session, type User } from "./core/request.ts"
export { Slug } from "./core/slug.ts"
/** The choices that a form's field offers. */
export * as Vocabulary from "./form/vocabulary.ts"
/** A handler's `admin`: how the console shows its models, and which pages it adds. */
export * as Admin from "./public/admin.ts"
/** Forms that are derived from a table: their fields, and their use on a handler's own pages. */
export * as Form from "./public/form.ts"
/** A handler's own pages in the console. */
export * as Page from "./public/page.ts"
/** What a page answers: HTML, JSON, a redirect or a file. */
export * as Reply from "./public/reply.ts"
export { CsrfInput } from "./view/parts.ts"
