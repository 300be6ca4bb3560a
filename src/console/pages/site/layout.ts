import { type Html, html } from "../../core/html.ts"
import type { Document, Message } from "../../core/reply.ts"
import type { Visit } from "../../core/request.ts"
import { SIGN_OUT_PATH } from "../../http/sign-in-page.ts"
import { assets } from "../../view/assets.ts"
import { badge, csrfInput, notice } from "../../view/parts.ts"
import { renderMenu } from "./menu.ts"
import type { Site } from "./site.ts"

const brand = html`<img src=${assets.icon.path} alt="" width="26" height="26"><span>Millrace</span>`

/** A whole HTML page. Before sign-in there is no menu. */
export const renderDocument = (
  document: Document,
  signedIn: { readonly visit: Visit; readonly site: Site["Type"] } | undefined,
  messages: ReadonlyArray<Message>
): string => {
  const main = html`<main id="main" tabindex="-1">${heading(document)}${messages.map((it) => notice(it.tone, it.text))}
    ${document.body}</main>`
  const body = signedIn
    ? html`<body class="console"><a class="skip" href="#main">Skip to the content</a>
        <aside><a class="brand" href="/">${brand}</a>${renderMenu(signedIn.site, signedIn.visit)}${account(signedIn.visit)}</aside>
        ${main}<div class="live-notices"><p id="misclick" class="notice warn" role="alert" hidden></p>
        <p id="offline" class="notice bad" role="alert" hidden></p></div></body>`
    : html`<body class="door"><p class="brand">${brand}</p>${main}</body>`
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${document.title} · Millrace</title><link rel="icon" href=${assets.icon.path}>
<link rel="stylesheet" href=${assets.style.path}><script src=${assets.script.path}></script></head>
${body}</html>`.markup
}

const heading = ({ title, crumbs = [], actions }: Document): Html =>
  html`<header class="title"><div>
    ${
      crumbs.length > 0 &&
      html`<nav class="crumbs" aria-label="Breadcrumb">${crumbs.map((it) => html`<a href=${it.href}>${it.label}</a>`)}</nav>`
    }
    <h1>${title}</h1></div>${actions && html`<div class="actions">${actions}</div>`}</header>`

const account = (visit: Visit): Html =>
  html`<form class="account" method="post" action=${SIGN_OUT_PATH}>${csrfInput(visit)}
    <span>${visit.user.name}</span>${visit.user.readOnly && badge("plain", "read-only")}
    <button class="small">Sign out</button></form>`
