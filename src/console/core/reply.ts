import * as Data from "effect/Data"
import type * as Stream from "effect/Stream"
import type { Content } from "./html.ts"

/** What a page answers. Its fields are Millrace's own, and may change. */
export type Reply = Document | Json | Redirect | Download

/** Where a page stands in the layout. */
export interface Frame {
  readonly title: string
  /** Default: 200. */
  readonly status?: number
  /** The pages above this one, outermost first. */
  readonly crumbs?: ReadonlyArray<{ readonly label: string; readonly href: string }>
  /** Buttons and links beside the title. */
  readonly actions?: Content
}

export interface Document extends Frame {
  readonly _tag: "Document"
  readonly body: Content
  /** It answers a form, and nothing was changed. So a reload or Back gets it anew, and not as "carried out before". */
  readonly isPreview?: true
}

interface Json {
  readonly _tag: "Json"
  readonly status: number
  readonly value: unknown
}

/** Shown once, on the next page. */
export interface Message {
  readonly text: string
  readonly tone: "good" | "bad"
}

export interface Redirect {
  readonly _tag: "Redirect"
  readonly location: string
  readonly message?: Message
}

export interface Download {
  readonly _tag: "Download"
  /** The media type. */
  readonly type: string
  /** The name to save it under. Without one, the browser uses it in place. */
  readonly name?: string
  readonly body: Uint8Array | Stream.Stream<Uint8Array, unknown>
}

/** Ends a page with a status and a message for the user. */
export class PageError extends Data.TaggedError("PageError")<{ readonly status: number; readonly message: string }> {}

/** HTML in the console's layout. */
export const page = (frame: string | Frame, body: Content): Reply => ({
  ...(typeof frame === "string" ? { title: frame } : frame),
  _tag: "Document",
  body
})

/** A page that shows what a form holds, or what it would do. */
export const preview = (frame: Frame, body: Content): Reply => ({ ...frame, _tag: "Document", body, isPreview: true })

/** A value as JSON. A bigint keeps its digits. */
export const json = (value: unknown, options: { readonly status?: number } = {}): Reply => ({
  _tag: "Json",
  status: options.status ?? 200,
  value
})

/** Sends the browser on. The message is shown once there, and logged with the user's name. */
export const redirect = (
  location: string,
  options: { readonly message?: string; readonly tone?: Message["tone"] } = {}
): Reply => ({
  _tag: "Redirect",
  location,
  ...(options.message !== undefined && { message: { text: options.message, tone: options.tone ?? "good" } })
})

/** A file to save. A stream is sent as the browser takes it. */
export const download = (file: Omit<Download, "_tag"> & { readonly name: string }): Reply => ({
  ...file,
  _tag: "Download"
})
