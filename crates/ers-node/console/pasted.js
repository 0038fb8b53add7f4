// Telling a signature from a document. Only the node really reads one.

/** Enough for a mail's headers and greeting. */
const SEARCHED_BYTES = 65_536;

/** Text as ASCII, whatever its encoding was. */
const ascii = (text) => text.replace(/=\r?\n/g, "").replace(/[^ -~]/g, "").trim();

const SIGNATURE = /ers-?signature.{1,200}?network *:.{1,400}?slot *:(?: |&nbsp;)*(?:([\w.-]{1,64}):)?/i;

/** Whether a file is a signature or holds one among other text, and the signer that this names. */
export async function glance(file) {
  const text = ascii(await file.slice(0, SEARCHED_BYTES).text());
  const found = SIGNATURE.exec(text);
  return { is: text.startsWith("ers-signature") || file.name.endsWith(".ers"), holds: found !== null, signer: found?.[1] };
}

/** A signature file of the text on the clipboard, if that holds a signature. */
export function fromClipboard({ clipboardData }) {
  const text = clipboardData.getData("text/plain");
  return SIGNATURE.test(ascii(text)) ? new File([text], "pasted.ers") : null;
}
