-- Deep recursion: builds and walks trees, and evaluates Ackermann's function.

local function build(depth)
  if depth == 0 then return {} end
  return { left = build(depth - 1), right = build(depth - 1), weight = depth * 0.5 }
end

local function weigh(tree)
  if not tree.left then return 1 end
  return tree.weight + weigh(tree.left) + weigh(tree.right)
end

local function ackermann(m, n)
  if m == 0 then return n + 1 end
  return ackermann(m - 1, n == 0 and 1 or ackermann(m, n - 1))
end

local total = 0
for _ = 1, 25 do total = total + weigh(build(12)) end
print(total, ackermann(3, 7))
