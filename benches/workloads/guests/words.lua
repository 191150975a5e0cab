-- Makes a text, then counts, sorts and rewrites its words.

local syllables = { "re", "gis", "ter", "al", "lo", "ca", "tion", "spill", "move", "in" }
local state, words = 1, {}
for index = 1, 50000 do
  local word = ""
  for _ = 0, index % 4 do
    state = (state * 1103515245 + 12345) % 2147483648
    word = word .. syllables[(state >> 16) % #syllables + 1]
  end
  words[index] = word
end
local text = table.concat(words, " ")

local counts, distinct = {}, {}
for word in text:gmatch("%a+") do
  if not counts[word] then distinct[#distinct + 1] = word end
  counts[word] = (counts[word] or 0) + 1
end
table.sort(distinct, function(a, b)
  if counts[a] ~= counts[b] then return counts[a] > counts[b] end
  return a < b
end)
local marked = text:gsub("(%a)(%a*)tion", function(first, rest)
  return string.format("%s%s-%d", first:upper(), rest, #rest)
end)
print(#distinct, distinct[1], #marked)
