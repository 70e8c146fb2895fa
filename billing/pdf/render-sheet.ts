import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { buffer } from 'node:stream/consumers';
import PDFDocument from 'pdfkit';
import type { Sheet, SheetRow } from './sheet.js';

const MARGIN = 48;
const WIDTH = 595.28 - 2 * MARGIN;
const BOTTOM = 841.89 - 64;
const GAP = 10;
const LEAST_DESCRIPTION_WIDTH = 140;
const INK = '#1a1a1a';
const MUTED = '#666666';

/** DejaVu has Latin, Greek and Cyrillic letters, which the fonts built into PDF readers lack. */
const FONTS = { regular: readFont('DejaVuSans'), bold: readFont('DejaVuSans-Bold') };

type Pdf = PDFKit.PDFDocument;

interface Table {
  readonly size: number;
  readonly descriptionWidth: number;
  readonly widths: readonly number[];
}

export async function renderSheet(sheet: Sheet): Promise<Uint8Array> {
  const pdf = new PDFDocument({
    size: 'A4',
    margins: { top: MARGIN, left: MARGIN, right: MARGIN, bottom: 64 },
    bufferPages: true,
    info: { Title: sheet.reference, Creator: 'Meterline', CreationDate: new Date(sheet.createdAt) },
  });
  pdf.registerFont('regular', FONTS.regular).registerFont('bold', FONTS.bold);
  drawHeading(pdf, sheet);
  drawParagraphs(pdf, sheet.opening, INK);
  drawTable(pdf, sheet);
  drawTotals(pdf, sheet);
  drawParagraphs(pdf, sheet.closing, MUTED);
  markPages(pdf, sheet);
  pdf.end();
  return buffer(pdf);
}

function readFont(name: string): Buffer {
  return readFileSync(createRequire(import.meta.url).resolve(`dejavu-fonts-ttf/ttf/${name}.ttf`));
}

function use(pdf: Pdf, font: keyof typeof FONTS, size: number, color = INK): Pdf {
  return pdf.font(font).fontSize(size).fillColor(color);
}

/** One line of a user's text: a control character has no glyph, and a line break could fill pages. */
function plain(text: string): string {
  return text.replace(/\p{Cc}+/gu, ' ');
}

function drawHeading(pdf: Pdf, { title, facts, parties }: Sheet): void {
  use(pdf, 'bold', 22).text(title).moveDown(0.5);
  for (const [label, value] of facts) {
    const { y } = pdf;
    use(pdf, 'regular', 9, MUTED).text(label, MARGIN, y);
    use(pdf, 'regular', 9).text(plain(value), MARGIN + 95, y, { width: WIDTH - 95, lineGap: 3 });
  }
  const top = pdf.y + 16;
  let bottom = top;
  for (const [index, { heading, lines }] of parties.entries()) {
    const options = { width: WIDTH / 2 - GAP, lineGap: 2, height: 60, ellipsis: true };
    use(pdf, 'regular', 8, MUTED).text(heading, MARGIN + (index * WIDTH) / 2, top, options);
    for (const [position, line] of lines.entries()) {
      use(pdf, position === 0 ? 'bold' : 'regular', 9).text(plain(line), {
        ...options,
        height: position === 0 ? 90 : 42,
      });
    }
    bottom = Math.max(bottom, pdf.y);
  }
  pdf.y = bottom + 18;
}

function drawParagraphs(pdf: Pdf, paragraphs: readonly string[], color: string): void {
  for (const paragraph of paragraphs) {
    const text = paragraph
      .split(/\s*\n\s*/)
      .map(plain)
      .join('\n');
    use(pdf, 'regular', 9, color)
      .text(text, MARGIN, pdf.y, { width: WIDTH, lineGap: 2 })
      .moveDown();
  }
}

/** Figures never wrap, so the type shrinks until they leave room for the description. */
function fitTable(pdf: Pdf, { columns, rows }: Sheet): Table {
  use(pdf, 'bold', 9);
  const natural = columns.map((heading, index) =>
    rows.reduce(
      (most, { cells }) => Math.max(most, pdf.widthOfString(cells[index] ?? '')),
      pdf.widthOfString(heading),
    ),
  );
  const needed = natural.reduce((sum, width) => sum + width + GAP, 0);
  const scale = Math.min(1, (WIDTH - LEAST_DESCRIPTION_WIDTH) / needed);
  const widths = natural.map((width) => (width + GAP) * scale);
  return { size: 9 * scale, descriptionWidth: WIDTH - needed * scale, widths };
}

function drawTable(pdf: Pdf, sheet: Sheet): void {
  const table = fitTable(pdf, sheet);
  const drawColumnHeadings = (): void => {
    const { y } = pdf;
    use(pdf, 'bold', table.size).text('Description', MARGIN, y);
    drawCells(pdf, table, sheet.columns, y);
    rule(pdf, MARGIN, y + 15, INK);
  };
  keepTogether(pdf, 90);
  drawColumnHeadings();
  for (const row of sheet.rows) {
    if (keepTogether(pdf, rowHeight(pdf, table, row))) drawColumnHeadings();
    const { y } = pdf;
    const options = { width: table.descriptionWidth };
    use(pdf, 'regular', 9).text(plain(row.title), MARGIN, y, options);
    use(pdf, 'regular', 7.5, MUTED).text(row.notes.join('\n'), options);
    const end = pdf.y;
    drawCells(use(pdf, 'regular', table.size), table, row.cells, y);
    rule(pdf, MARGIN, end + 5, '#dddddd');
  }
}

function rowHeight(
  pdf: Pdf,
  { descriptionWidth: width }: Table,
  { title, notes }: SheetRow,
): number {
  const titleHeight = use(pdf, 'regular', 9).heightOfString(plain(title), { width });
  return titleHeight + use(pdf, 'regular', 7.5).heightOfString(notes.join('\n'), { width }) + 12;
}

function drawCells(pdf: Pdf, table: Table, cells: readonly string[], y: number): void {
  let right = MARGIN + table.descriptionWidth;
  for (const [index, cell] of cells.entries()) {
    right += table.widths[index] ?? 0;
    pdf.text(cell, right - pdf.widthOfString(cell), y, { lineBreak: false });
  }
}

function drawTotals(pdf: Pdf, { totals }: Sheet): void {
  const left = MARGIN + WIDTH * 0.4;
  keepTogether(pdf, Math.min(totals.length, 12) * 20 + 8);
  pdf.y += 4;
  for (const { pair, isBold } of totals) {
    const [label, value] = [plain(pair[0]), pair[1]];
    const valueWidth = use(pdf, isBold ? 'bold' : 'regular', isBold ? 10 : 9).widthOfString(value);
    const options = { width: Math.max(80, MARGIN + WIDTH - left - valueWidth - GAP) };
    keepTogether(pdf, pdf.heightOfString(label, options) + 12);
    if (isBold) rule(pdf, left, pdf.y, INK);
    const { y } = pdf;
    const end = pdf.text(label, left, y, options).y;
    pdf.text(value, MARGIN + WIDTH - valueWidth, y, { lineBreak: false });
    pdf.y = end + 5;
  }
  pdf.y += 20;
}

/** Starts a new page if this much does not fit, and answers whether it did. */
function keepTogether(pdf: Pdf, height: number): boolean {
  if (pdf.y + height <= BOTTOM) return false;
  pdf.addPage();
  return true;
}

function rule(pdf: Pdf, left: number, y: number, color: string): void {
  pdf
    .moveTo(left, y)
    .lineTo(MARGIN + WIDTH, y)
    .lineWidth(0.5)
    .stroke(color);
  pdf.y = y + 6;
}

function markPages(pdf: Pdf, { reference, watermark }: Sheet): void {
  const { count } = pdf.bufferedPageRange();
  for (let page = 0; page < count; page += 1) {
    pdf.switchToPage(page);
    const foot = `${reference}  ·  Page ${page + 1} of ${count}`;
    use(pdf, 'regular', 7.5, MUTED).text(foot, MARGIN, BOTTOM + 24, { lineBreak: false });
    if (watermark === undefined) continue;
    const [x, y] = [pdf.page.width / 2, pdf.page.height / 2];
    const size = Math.min(120, 640 / watermark.length);
    use(pdf.save().rotate(-40, { origin: [x, y] }), 'bold', size, '#b00020').opacity(0.13);
    pdf
      .text(watermark, x - pdf.widthOfString(watermark) / 2, y - size / 2, { lineBreak: false })
      .restore();
  }
}
