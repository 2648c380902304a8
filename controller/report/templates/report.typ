// The layout of a PDF report. `data` holds strings, which typst never reads as markup.
#let data = json(bytes(sys.inputs.data))
#let ink = rgb("#17375e")
#let faint = rgb("#c9ced6")
#let tones = (pass: rgb("#1a7f37"), fail: rgb("#cf222e"), inconclusive: rgb("#b45309"))
#let number = data.labels.at("Report no.") + " " + data.run_id

#set document(title: data.title + " " + data.run_id)
#set text(
  font: (
    "Liberation Sans", "Arial", "NanumGothic", "Noto Sans CJK KR", "Malgun Gothic",
    "Apple SD Gothic Neo", "DejaVu Sans", "Libertinus Serif",
  ),
  size: 9pt,
  lang: data.lang,
  ligatures: false,
)
#set page(
  paper: "a4",
  margin: (x: 17mm, top: 24mm, bottom: 20mm),
  header: {
    set text(8pt)
    grid(
      columns: (1fr, auto),
      column-gutter: 1em,
      text(tones.fail, weight: "bold", data.caveats), number,
    )
    v(-4pt)
    line(length: 100%, stroke: 0.5pt + faint)
  },
  footer: context {
    set text(8pt)
    data.lab.at(0, default: "")
    h(1fr)
    counter(page).display("1 / 1", both: true)
  },
  foreground: if data.simulated {
    rotate(-40deg, text(80pt, weight: "bold", fill: rgb(207, 34, 46, 20), "SIMULATED"))
  },
)
#set heading(numbering: (..n) => if n.pos().len() == 1 { numbering("1.", ..n) })
#show heading: set text(ink)
#show heading.where(level: 1): set text(12pt)
#show heading.where(level: 1): set block(above: 18pt, below: 8pt)
#show heading.where(level: 2): it => block(above: 12pt, below: 6pt, sticky: true, text(9.5pt, it.body))
// A very long word may break anywhere, so that it stays in its cell.
#show regex("\S{32,}"): it => it.text.clusters().map(box).join()

#let toned(words, tone) = if tone in tones { text(tones.at(tone), weight: "bold", words) } else { words }
#let picture(it, height) = if it.file != none { image(it.file, height: height, width: 100%, fit: "contain") }

#let grid-of(it) = {
  let total = it.widths.sum()
  set text(calc.max(6pt, calc.min(8pt, 870pt / total)))
  table(
    columns: it.widths.map(width => width * 1fr),
    align: (x, _) => if it.headings.at(x).digits == none { left } else { right },
    // Text stands off from the numbers on its left.
    inset: (x, _) => {
      let apart = x > 0 and it.headings.at(x).digits == none and total < 80
      (left: if apart { 1.2em } else { 0.4em }, right: 0.4em, y: 3.2pt)
    },
    stroke: (_, y) => (bottom: 0.4pt + faint),
    fill: (_, y) => if y == 0 { rgb("#e9eef5") },
    table.header(..it.headings.map(each => {
      strong(each.text)
      if each.unit != "" { linebreak() + each.unit }
    })),
    ..it.rows.map(row => row.map(cell => toned(..cell))).flatten(),
  )
}

#let show-block(it) = {
  if it.title != "" { heading(level: 2, it.title) }
  if it.kind == "table" {
    block(breakable: it.rows.len() > 12, grid-of(it))
  } else if it.kind == "facts" {
    table(
      columns: (44mm, 1fr),
      inset: (x: 3pt, y: 3.6pt),
      stroke: (_, y) => (bottom: 0.4pt + faint),
      ..it.rows.map(((label, value)) => (text(luma(80), label), value)).flatten(),
    )
  } else if it.kind == "remarks" {
    text(8.5pt, list(..it.lines))
  } else if it.kind == "plot" {
    align(center, image(bytes(it.svg), format: "svg", width: 88%))
  } else {
    grid(
      columns: (1fr, 1fr),
      gutter: 12pt,
      ..it.photos.map(each => block(breakable: false, picture(each, 62mm) + align(center, each.label))),
    )
  }
}

#if data.logo != none or data.lab != () {
  grid(
    columns: (45mm, 1fr),
    align: (left + horizon, right + horizon),
    if data.logo != none {
      if data.logo.file == none { data.logo.label } else { picture(data.logo, 18mm) }
    },
    if data.lab != () { (text(12pt, strong(data.lab.first())), ..data.lab.slice(1)).join(linebreak()) },
  )
}
#block(above: 16pt, text(22pt, ink, strong(data.title)))
#let colour = tones.at(data.verdict.tone, default: luma(70))
#block(above: 14pt, width: 100%, inset: 10pt, fill: colour.lighten(92%), stroke: (left: 4pt + colour), {
  grid(
    columns: (auto, 1fr),
    column-gutter: 2em,
    align: (horizon, right + horizon),
    text(16pt, colour, strong(data.verdict.text)), strong(data.caveats),
  )
})

#for section in data.sections {
  heading(section.title)
  for each in section.blocks { show-block(each) }
}

#block(breakable: false, above: 18pt, {
  heading(numbering: none, data.labels.Signatures)
  let blank(label) = block(above: 24pt, width: 100%, stroke: (top: 0.5pt), inset: (top: 3pt), text(7.5pt, label))
  grid(
    columns: (1fr,) * calc.min(3, calc.max(2, data.signatures.len())),
    gutter: 18pt,
    ..data.signatures.map(each => {
      strong(each.role) + linebreak() + each.name + sym.space.nobreak
      blank(data.labels.Signature)
      blank(data.labels.Date)
    }),
  )
  align(center, text(8pt, luma(80), data.labels.at("End of the report")))
})
