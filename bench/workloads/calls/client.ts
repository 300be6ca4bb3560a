import { Agent, get } from "node:http"
import type { Question } from "./schema.ts"

/** The most calls that a contender may have open. Each contender is one process, so that is also its setting. */
export const callsAtOnce = 100

/** It has no limit on sockets, which would hide a contender that calls too much at once. */
const agent = new Agent({ keepAlive: true })

export const fetchText = (port: number, path: string): Promise<string> =>
  new Promise((resolve, reject) => {
    get({ host: "127.0.0.1", port, path, agent }, (response) => {
      let body = ""
      response.setEncoding("utf8")
      response.on("data", (chunk) => (body += chunk))
      response.on("end", () => resolve(body)).on("error", reject)
    }).on("error", reject)
  })

/** The call that every contender makes. */
export const ask = ({ seq, waitMs, port }: typeof Question.Type): Promise<string> =>
  fetchText(port, `/${seq}/${waitMs}`)
