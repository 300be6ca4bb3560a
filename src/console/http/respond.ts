import type { Socket } from "node:net"
import * as Response from "@effect/platform/HttpServerResponse"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { stringifyJson } from "../../record/json.ts"
import type { Document, Download, Reply } from "../core/reply.ts"

const ownSources = ["style-src", "script-src", "img-src", "font-src", "connect-src", "form-action"]

/** On every response. */
export const safetyHeaders: Readonly<Record<string, string>> = {
  "content-security-policy": [
    "default-src 'none'",
    ...ownSources.map((directive) => `${directive} 'self'`),
    "base-uri 'none'",
    "frame-ancestors 'none'"
  ].join("; "),
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "cache-control": "no-store"
}

/** `socket` is the request's connection, which a failing download breaks. */
export const toResponse = (
  reply: Reply,
  render: (document: Document) => string,
  socket: Socket
): Response.HttpServerResponse => {
  switch (reply._tag) {
    case "Document":
      return Response.text(render(reply), { status: reply.status ?? 200, contentType: "text/html; charset=utf-8" })
    case "Json":
      return Response.text(stringifyJson(reply.value) ?? "null", {
        status: reply.status,
        contentType: "application/json"
      })
    case "Redirect":
      return Response.empty({ status: 303, headers: { location: percentEncode(reply.location, /[^!-~]/gu) } })
    case "Download":
      return toDownload(reply, socket)
  }
}

/** For a reply whose body is not sent. A stream lets go of what it holds, such as a connection, only if it is begun. */
export const discard = (reply: Reply): Effect.Effect<void> =>
  reply._tag === "Download" && !(reply.body instanceof Uint8Array)
    ? Effect.ignore(Stream.runHead(reply.body))
    : Effect.void

const toDownload = ({ type, name, body }: Download, socket: Socket): Response.HttpServerResponse => {
  const options = {
    contentType: /^[ -~]+$/.test(type) ? type : "application/octet-stream",
    headers: name === undefined ? {} : { "content-disposition": disposition(name) }
  }
  if (body instanceof Uint8Array) return Response.uint8Array(body, options)
  // The server would end a failed stream as it ends a whole one. A reset tells even an HTTP/1.0 proxy the difference.
  const abort = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
    Effect.suspend(() => {
      if (!socket.destroyed) socket.resetAndDestroy()
      return Cause.isInterruptedOnly(cause) ? Effect.void : Effect.logError("A download failed midway", cause)
    })
  return Response.stream(Stream.tapErrorCause(body, abort), options)
}

/** RFC 6266: a plain name for old clients, and the true one beside it. */
const disposition = (name: string): string => {
  // Clients limit the size of headers, and file systems that of names. The end holds the extension.
  const short = [...name.replace(/[\p{Cc}\p{Bidi_Control}/\\]/gu, "_")].slice(-200).join("") || "download"
  const plain = short.replace(/[^\w .()-]/gu, "_")
  return `attachment; filename="${plain}"; filename*=UTF-8''${percentEncode(short, /[^\w.-]/gu)}`
}

const percentEncode = (text: string, unsafe: RegExp): string =>
  text.replace(unsafe, (character) => Buffer.from(character).toString("hex").toUpperCase().replace(/../g, "%$&"))
