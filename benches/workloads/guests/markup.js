// Turns generated markup into HTML: regular expressions, strings, sorting and JSON.

var WORDS = ["spill", "*reload*", "merge", "`assign`", "[patch](a.html)", "a<b", "**piece**"];

function line(number) {
    var words = [];
    for (var step = 1; step < 6 + number % 7; step++) words.push(WORDS[number * step % 101 % 7]);
    return ["# ", "- ", "", "", "> "][number % 5] + words.join(" ");
}

function render(text) {
    var marker = /^([#>-]) (.*)$/.exec(text);
    var tag = marker ? { "#": "h1", "-": "li", ">": "blockquote" }[marker[1]] : "p";
    var html = (marker ? marker[2] : text)
        .replace(/</g, "&lt;")
        .replace(/\*\*(\w+)\*\*|\*(\w+)\*/g, function (all, strong, plain) {
            return strong ? "<b>" + strong + "</b>" : "<i>" + plain + "</i>";
        })
        .replace(/`([^`]+)`/g, "<code>$1</code>")
        .replace(/\[(\w+)\]\(([^)]+)\)/g, '<a href="$2">$1</a>');
    return { tag: tag, html: html };
}

var blocks = [];
for (var number = 0; number < 1500; number++) blocks.push(render(line(number)));
var copy = JSON.parse(JSON.stringify(blocks));
copy.map(function (block, index) { return block.html + index; }).sort().join("\n").length;
