import { formatRounded } from "./figure.ts"

export interface Bar {
  readonly name: string
  readonly rate: number
  readonly highlight: boolean
}

const marginPx = 24
const gapPx = 10
const titlePx = 64
const rowPx = 34
const barPx = 22
const longestBarPx = 400

/** An SVG cannot measure text, so this allows for a wide font. */
const textPx = (text: string, fontPx: number) => Math.ceil(text.length * fontPx * 0.62)

const escapeXml = (text: string) =>
  text.replace(/\p{Cc}/gu, " ").replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`)

/** Horizontal bars from zero, in the order given. The chart has its own background, so it reads on any page. */
export const drawChart = (title: string, bars: ReadonlyArray<Bar>): string => {
  const widestPx = (label: (bar: Bar) => string) => Math.max(0, ...bars.map((bar) => textPx(label(bar), 14)))
  const axisPx = marginPx + widestPx(({ name }) => name) + gapPx
  const plotEndPx = axisPx + longestBarPx + gapPx + widestPx(({ rate }) => formatRounded(rate)) + gapPx
  const widthPx = Math.max(plotEndPx, marginPx + textPx(title, 17)) + marginPx
  const heightPx = titlePx + bars.length * rowPx + marginPx - (rowPx - barPx)
  const highestRate = Math.max(1, ...bars.map(({ rate }) => rate))
  const rows = bars.flatMap(({ name, rate, highlight }, index) => {
    const topPx = titlePx + index * rowPx
    const lengthPx = Math.max(1, Math.round((rate / highestRate) * longestBarPx))
    const style = `y="${topPx + 16}"${highlight ? ' font-weight="bold"' : ""}`
    const fill = highlight ? "#0969da" : "#8c959f"
    return [
      `<text x="${axisPx - gapPx}" ${style} text-anchor="end">${escapeXml(name)}</text>`,
      `<rect x="${axisPx}" y="${topPx}" width="${lengthPx}" height="${barPx}" rx="2" fill="${fill}"/>`,
      `<text x="${axisPx + lengthPx + gapPx}" ${style}>${formatRounded(rate)}</text>`
    ]
  })
  const elements = [
    `<title>${escapeXml(title)}</title>`,
    `<desc>${escapeXml(bars.map(({ name, rate }) => `${name}: ${formatRounded(rate)}`).join("; "))}</desc>`,
    `<rect x="0.5" y="0.5" width="${widthPx - 1}" height="${heightPx - 1}" rx="8" fill="#f6f8fa" stroke="#d0d7de"/>`,
    `<text x="${marginPx}" y="${marginPx + 14}" font-size="16" font-weight="bold">${escapeXml(title)}</text>`,
    ...rows
  ]
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${widthPx}" height="${heightPx}" viewBox="0 0 ${widthPx} ${heightPx}"`,
    '  role="img" font-family="Helvetica, Arial, sans-serif" font-size="14" fill="#1f2328">',
    ...elements.map((element) => `  ${element}`),
    "</svg>\n"
  ].join("\n")
}
