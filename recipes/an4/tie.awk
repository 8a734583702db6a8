# An edit script that clones and ties word-internal triphones without decision trees.
# Input: the list of triphones, then the training transcripts in triphones. Variables: list, tied, least.
#
# The triphones of a phone share its transitions and its middle state. The first state is shared by those with the
# same left neighbour, and the last by those with the same right one. Neighbours that are seen fewer than `least`
# times share one state.

function parse(name,    parts) {
  left = right = "edge"
  centre = name
  if (split(centre, parts, "-") == 2) { left = parts[1]; centre = parts[2] }
  if (split(centre, parts, "+") == 2) { centre = parts[1]; right = parts[2] }
}

function join(macro, name, item) {
  if (!(macro in members)) order[++macros] = macro
  members[macro] = members[macro] (members[macro] == "" ? "" : ",") name "." item
}

NR == FNR { if ($1 != "sil" && $1 != "sp") names[++count] = $1; next }
{ parse($1); before[centre, left]++; after[centre, right]++ }

END {
  for (i = 1; i <= count; i++) {
    parse(names[i])
    join("T_" centre, names[i], "transP")
    join(centre "_2_" (before[centre, left] >= least ? left : "rare"), names[i], "state[2]")
    join(centre "_3", names[i], "state[3]")
    join(centre "_4_" (after[centre, right] >= least ? right : "rare"), names[i], "state[4]")
  }
  print "CL " list
  for (i = 1; i <= macros; i++) print "TI " order[i] " {" members[order[i]] "}"
  print "CO " tied
}
