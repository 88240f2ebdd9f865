from roadpriv._drawing.no_home import prepare_matplotlib

prepare_matplotlib()
