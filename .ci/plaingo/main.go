// Command plaingo reports Go that does several things in one statement. golangci-lint has no such checks.
package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/analysis/unitchecker"
	"golang.org/x/tools/go/types/typeutil"
)

var analyzer = &analysis.Analyzer{Name: "plaingo", Doc: "report statements that do more than one thing", Run: run}

func main() { unitchecker.Main(analyzer) }

func run(pass *analysis.Pass) (any, error) {
	for _, file := range pass.Files {
		if ast.IsGenerated(file) {
			continue
		}
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.IfStmt:
				checkInit(pass, node.Init, node.Cond)
			case *ast.SwitchStmt:
				checkInit(pass, node.Init, node)
			case *ast.AssignStmt:
				checkAssignment(pass, node)
			case *ast.CallExpr:
				checkSequencing(pass, node)
			case *ast.CompositeLit:
				checkLiteral(pass, node)
			case *ast.FuncType:
				checkResults(pass, node)
			}
		}
	}
	return nil, nil
}

// checkInit allows the first clause of an if or a switch only to declare what is then tested, or to set err.
func checkInit(pass *analysis.Pass, init ast.Stmt, test ast.Node) {
	if init == nil {
		return
	}
	if assign, ok := init.(*ast.AssignStmt); ok {
		last := types.ExprString(assign.Lhs[len(assign.Lhs)-1])
		tested := slices.ContainsFunc(assign.Lhs, func(name ast.Expr) bool { return mentions(test, init, name) })
		if tested && (assign.Tok == token.DEFINE || last == "err") {
			return
		}
	}
	pass.Reportf(init.Pos(), "this statement hides in a condition; give it a line of its own")
}

// mentions reports whether name is used in node, after the statement init.
func mentions(node ast.Node, init ast.Stmt, name ast.Expr) bool {
	for inner := range ast.Preorder(node) {
		ident, ok := inner.(*ast.Ident)
		if ok && ident.Pos() > init.End() && ident.Name == types.ExprString(name) {
			return true
		}
	}
	return false
}

func checkAssignment(pass *analysis.Pass, assign *ast.AssignStmt) {
	if len(assign.Rhs) < 2 {
		return
	}
	same := func(left, right int) bool {
		return types.ExprString(assign.Lhs[left]) == types.ExprString(assign.Rhs[right])
	}
	if len(assign.Rhs) == 2 && same(0, 1) && same(1, 0) {
		return
	}
	pass.Reportf(assign.Pos(), "parallel assignment is only for a swap; assign one thing a statement")
}

// checkSequencing finds steps among the arguments of cmp.Or and errors.Join. Go evaluates every argument, so each
// step would run although an earlier one has failed.
func checkSequencing(pass *analysis.Pass, call *ast.CallExpr) {
	name := calleeName(pass, call)
	if name != "cmp.Or" && name != "errors.Join" {
		return
	}
	errorType := types.Universe.Lookup("error").Type()
	for _, arg := range call.Args {
		step, ok := arg.(*ast.CallExpr)
		if ok && types.Identical(pass.TypesInfo.TypeOf(step), errorType) {
			pass.Reportf(step.Pos(), "%s runs this even after an error; make the call first, and check it", name)
			return
		}
	}
}

func calleeName(pass *analysis.Pass, call *ast.CallExpr) string {
	callee := typeutil.StaticCallee(pass.TypesInfo, call)
	if callee == nil {
		return ""
	}
	return callee.FullName()
}

// checkLiteral wants field names, except in the rows of a test's table, whose struct stands just above them.
func checkLiteral(pass *analysis.Pass, literal *ast.CompositeLit) {
	if len(literal.Elts) == 0 {
		return
	}
	if _, keyed := literal.Elts[0].(*ast.KeyValueExpr); keyed {
		return
	}
	literalType := pass.TypesInfo.TypeOf(literal)
	if pointer, ok := literalType.(*types.Pointer); ok {
		literalType = pointer.Elem()
	}
	if _, isStruct := literalType.Underlying().(*types.Struct); !isStruct {
		return
	}
	_, anonymous := literalType.(*types.Struct)
	if anonymous && strings.HasSuffix(pass.Fset.File(literal.Pos()).Name(), "_test.go") {
		return
	}
	pass.Reportf(literal.Pos(), "name the fields of this struct literal")
}

// checkResults finds results that are named only to spare a declaration.
func checkResults(pass *analysis.Pass, function *ast.FuncType) {
	if function.Results == nil {
		return
	}
	for _, result := range function.Results.List {
		if slices.ContainsFunc(result.Names, func(name *ast.Ident) bool { return name.Name == "_" }) {
			pass.Reportf(result.Pos(), "name every result or none, and declare variables in the body")
			return
		}
	}
}
