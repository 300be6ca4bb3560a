import * as fc from "effect/FastCheck"
import * as Schema from "effect/Schema"
import { expect, test } from "vitest"
import { html } from "../../src/console/core/html.ts"
import { matchPath, path } from "../../src/console/core/path.ts"
import { fromSlug, Slug } from "../../src/console/core/slug.ts"
import { elementsOf } from "../support/html.ts"

const pieces = fc.constantFrom(
  "<",
  ">",
  "&",
  "&amp;",
  '"',
  "'",
  " ",
  "\r",
  "\n",
  "=",
  "/",
  ".",
  "~",
  "%2e",
  "?",
  "#",
  "\\"
)
const hostile = fc
  .array(fc.oneof(pieces, fc.constantFrom("</p>", "<script>", " onclick=x", "é", "😀", "a")))
  .map((it) => it.join(""))

test("any text stays text, in an element and in an attribute with or without quotes", () => {
  fc.assert(
    fc.property(hostile, (text) => {
      const { markup } = html`<p title=${text} lang="x=${text}" class='${text}'>x=${text}</p>`
      expect(elementsOf(markup, "p")).toEqual([{ title: text, lang: `x=${text}`, class: text, text: `x=${text}` }])
    }),
    { seed: 1 }
  )
})

test("text stays inside a bare attribute that it is only a part of, and gives no attribute of its own a value", () => {
  fc.assert(
    fc.property(hostile, (text) => {
      const { markup } = html`<p title=${text}/new dir="a>b" lang=x-${text}-${text} id = ${text}/></p>`
      expect(elementsOf(markup, "p")).toEqual([
        { title: `${text}/new`, dir: "a>b", lang: `x-${text}-${text}`, id: text, text: "" }
      ])
      expect(Object.values(elementsOf(html`<p ${text}></p>`.markup, "p")[0]).join("")).toBe("")
    }),
    { seed: 3 }
  )
  expect(html`<input id=${"a"}${" disabled"} ${html`name="b"`}>`.markup).toBe('<input id="a" disabled name="b">')
})

test("templates and arrays nest, and an object that only looks like markup is text", () => {
  const forged = JSON.parse('{"markup":"<b>"}')
  expect(html`${[html`<i>${0}</i>`, false, null, ["<", 1n]]}${forged}`.markup).toBe("<i>0</i>&#60;1[object Object]")
})

test.each(["javascript:alert(1)", " JaVa\tScript:alert(1)", "data:text/html,x"])("%j makes no link", (address) => {
  expect(html`<a href="${address}">`.markup + html`<a href=${address}>`.markup).toBe('<a href="#"><a href="#">')
  expect(html`<a href=${[address]}/more>`.markup).toBe('<a href="#/more">')
})

test("ordinary addresses are kept", () => {
  for (const href of ["/a:b", "?q=a:b", "https://example.com/?a=1&b=2", "mailto:ops@example.com"]) {
    expect(elementsOf(html`<a href=${href}></a>`.markup, "a")[0].href).toBe(href)
  }
})

test("any text comes back from a path segment, after the browser has resolved the address", () => {
  fc.assert(
    fc.property(hostile, hostile, (a, b) => {
      const { pathname } = new URL(path`/x/${a}/y/${b}`, "http://console")
      expect(matchPath("/x/:a/y/:b", pathname)).toEqual({ a, b })
    }),
    {
      seed: 2,
      examples: [
        ["", "."],
        ["..", "~"]
      ]
    }
  )
  expect(matchPath("/x/:a", "/x/%ff")).toBeUndefined()
})

test("a slug is a UUID's bytes in base64url, and only its canonical spelling decodes", () => {
  const [uuid, slug] = ["123e4567-e89b-12d3-a456-426614174000", "Ej5FZ-ibEtOkVkJmFBdAAA"]
  expect([Schema.encodeSync(Slug)(uuid), Schema.decodeSync(Slug)(slug)]).toEqual([slug, uuid])
  for (const other of [`${slug}==`, slug.replace(/A$/, "B"), slug.replace("-", "+"), slug.slice(1), uuid]) {
    expect(fromSlug(other)).toBeUndefined()
  }
})
