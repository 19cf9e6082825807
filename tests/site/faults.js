// Runs in a loaded page. Returns its faults, each as "kind: detail".
() => {
  const faults = [];
  const article = document.querySelector("article.bd-article");
  const all = (selector) => [...article.querySelectorAll(selector)];
  const report = (kind, detail) => faults.push(`${kind}: ${detail.trim().slice(0, 160)}`);
  const search = (kind, text, pattern) => {
    const at = text.search(pattern);
    if (at >= 0) report(kind, text.slice(Math.max(0, at - 40), at + 80));
  };

  for (const error of all("mjx-merror")) report("math", error.dataset.mjxError);
  for (const math of all(".math"))
    if (!math.querySelector("mjx-container")) report("math", `not typeset: ${math.textContent}`);

  for (const math of all("span.math")) {
    const after = math.nextSibling;
    if (!(after instanceof Text) || !/^[,.;:?)]/.test(after.data)) continue;
    const mark = new Range();
    mark.setStart(after, 0);
    mark.setEnd(after, 1);
    if (mark.getBoundingClientRect().left < math.getBoundingClientRect().right - 2)
      report("stray punctuation", math.parentElement.textContent);
  }

  for (const output of all(".output.stderr, .output.traceback"))
    report("bad output", output.textContent);
  for (const output of all(".cell_output"))
    search("bad output", output.innerText, /Traceback \(most recent|:\d+: \w*Warning:| at 0x\w+>/);
  if (all('script[type*="jupyter.widget"]').length) report("bad output", "a widget needs a kernel");

  // Markup that the parser did not take for markup is left in the prose.
  const prose = article.cloneNode(true);
  for (const element of prose.querySelectorAll("pre, script, style, .math")) element.remove();
  for (const code of prose.querySelectorAll("code")) code.replaceWith("`code`");
  const markup = /:::|\$\$|\{[a-z:-]+\}`|\{(prf|glue|cite|solution)\b|^:(label|class):|\\[a-zA-Z]{2,}/m;
  search("raw markup", prose.textContent, markup);
  for (const element of all(".problematic, .system-message"))
    report("raw markup", element.textContent);
  for (const element of all(".math, code.xref"))
    search("raw markup", element.textContent, /\{glue/);
  for (const glued of all(".pasted-text"))
    search("raw markup", glued.textContent, /^$|^-?(nan|inf)\b|^np\./);

  for (const image of all("img")) {
    const words = image.alt.trim().split(/\s+/).length;
    if (words < 4 || /\.(png|svg|jpe?g)$|^<Figure/.test(image.alt))
      report("alt text", image.alt || image.src);
    if (image.complete && !image.naturalWidth) report("broken image", image.src);
  }

  // Wide content must sit in a box that scrolls. The theme would otherwise cut it off unseen.
  const width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) report("overflow", "the page scrolls sideways");
  const visit = (element) => {
    if (element.matches("mjx-assistive-mml, .headerlink, .copybtn")) return;
    if (element.getBoundingClientRect().right > width + 1)
      return report("overflow", element.textContent || element.outerHTML);
    const { overflowX, display } = getComputedStyle(element);
    if (/auto|scroll/.test(overflowX) && display !== "inline") return;
    if (element.clientWidth && element.scrollWidth > element.clientWidth + width / 10)
      if (!element.querySelector("mjx-container")) report("overflow", element.textContent);
    for (const child of element.children) visit(child);
  };
  for (const child of article.children) visit(child);

  return faults;
}
